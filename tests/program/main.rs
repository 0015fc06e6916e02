//! The program from outside, on real pseudo-terminals and loopback sockets.

#![cfg(unix)]

mod browser;
mod commands;
mod console;
mod data_sheet;
mod documents;
mod families;
mod install;
mod logging;
mod own_programs;
mod peers;
mod plant;
mod records;
mod releases;
mod runs;
mod study;
mod trust;
mod unit_history;
mod visa;
mod workdir;
