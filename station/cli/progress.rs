//! Shows a run in progress: a bar for each site, with trace lines, log lines and prompts above.
//!
//! A separate thread does the writing, so that a slow or paused terminal never delays the meter.

use std::collections::BTreeMap;
use std::sync::mpsc;
use std::thread::JoinHandle;
use std::time::Instant;

use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::logging::Redirect;
use super::terminal::print_stderr;
use crate::input::printable;
use crate::job::Progress;
use crate::links::{Direction, Trace, show_bytes};
use crate::messages::{Message, message};
use crate::record::{Event, UnitFacts, Verdict};

/// What the display's thread is asked to show. Sites count from 0.
enum Update {
    Event(usize, Box<Event>),
    Verdict(usize, Verdict),
    Line(String),
    /// Whether a prompt is open. The bars are hidden while it is.
    Asking(bool),
}

/// The thread that writes to standard error during a run.
pub struct Display {
    handle: DisplayHandle,
    log: Redirect,
    thread: JoinHandle<()>,
}

impl Display {
    /// Starts the thread, and sends log lines through it.
    pub fn start() -> Self {
        let (sender, inbox) = mpsc::channel();
        let handle = DisplayHandle(sender);
        let log_handle = handle.clone();
        Self {
            handle,
            log: Redirect::to(move |line| log_handle.print_line(line)),
            thread: std::thread::spawn(move || show(&inbox)),
        }
    }

    /// Returns a handle through which to show things.
    pub fn handle(&self) -> DisplayHandle {
        self.handle.clone()
    }

    /// Waits until everything is written. Every handle must have been dropped first.
    pub fn finish(self) {
        drop(self.log);
        drop(self.handle);
        let _ = self.thread.join();
    }
}

/// A handle that queues things for the [`Display`], and never blocks.
#[derive(Clone)]
pub struct DisplayHandle(mpsc::Sender<Update>);

impl DisplayHandle {
    /// Updates a site's bar with an event of its run.
    pub fn show_event(&self, site: usize, event: &Event) {
        let _ = self.0.send(Update::Event(site, Box::new(event.clone())));
    }

    /// Shows a verdict on a site's bar.
    pub fn show_verdict(&self, site: usize, verdict: Verdict) {
        let _ = self.0.send(Update::Verdict(site, verdict));
    }

    /// Prints a line above the bars.
    pub fn print_line(&self, line: String) {
        let _ = self.0.send(Update::Line(line));
    }

    /// Hides the bars for a prompt, or shows them again.
    pub fn set_asking(&self, is_asking: bool) {
        let _ = self.0.send(Update::Asking(is_asking));
    }

    /// Returns a trace that prints every exchange with its time.
    pub fn trace(&self) -> Trace {
        let display = self.clone();
        let start = Instant::now();
        Trace::to(move |link: &str, direction: Direction, bytes: &[u8]| {
            let arrow = if direction == Direction::Sent {
                "->"
            } else {
                "<-"
            };
            let seconds = start.elapsed().as_secs_f64();
            display.print_line(format!(
                "{seconds:9.4} {link} {arrow} {}",
                show_bytes(bytes)
            ));
        })
    }
}

fn show(inbox: &mpsc::Receiver<Update>) {
    let bars = MultiProgress::new();
    let mut sites = BTreeMap::<usize, (ProgressBar, Progress, UnitFacts)>::new();
    let has_bars = !bars.is_hidden();
    let style = ProgressStyle::with_template("{prefix:.bold} {bar:24} {percent:>3}% {wide_msg}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    for update in inbox {
        match update {
            Update::Event(site, event) => {
                if let Event::Started(header) = &*event {
                    let bar = ProgressBar::new(1000)
                        .with_style(style.clone())
                        .with_prefix(printable(&header.serial));
                    let shown = (bars.add(bar), Progress::new(header), header.unit.clone());
                    sites.insert(site, shown);
                }
                let Some((bar, progress, unit)) = sites.get_mut(&site) else {
                    continue;
                };
                let was_soaking = progress.chamber().map(|wait| wait.is_soaking);
                progress.update(&event);
                let step = progress
                    .step()
                    .map(|step| printable(&format!("{}: {}", step.name, step.summary)))
                    .unwrap_or_default();
                if !has_bars && matches!(*event, Event::StepStarted { .. }) {
                    print_stderr(&format!("{} {step}", bar.prefix()));
                }
                bar.set_position((1000.0 * progress.share()) as u64);
                if let Some(wait) = progress.chamber() {
                    let left = Message::time(progress.seconds_left());
                    let news = message!("chamber-time-left", news = wait.message(), time = left);
                    if !has_bars && was_soaking != Some(wait.is_soaking) {
                        print_stderr(&format!("{} {news}", bar.prefix()));
                    }
                    bar.set_message(news.to_string());
                    continue;
                }
                let code = match &*event {
                    Event::Measured(row) => row.range.as_deref(),
                    Event::Trimming(trim) => trim.range.as_deref(),
                    Event::StepStarted { .. } => None,
                    _ => continue,
                };
                bar.set_message(match code.and_then(|code| unit.among_several(Some(code))) {
                    Some(range) => printable(&format!("{range}, {step}")),
                    None => step,
                });
            }
            Update::Verdict(site, verdict) => {
                if let Some((bar, ..)) = sites.get(&site) {
                    bar.set_message(verdict.to_string());
                }
            }
            Update::Line(line) => bars.suspend(|| print_stderr(&line)),
            Update::Asking(is_asking) => {
                let _ = bars.clear();
                bars.set_draw_target(if is_asking {
                    ProgressDrawTarget::hidden()
                } else {
                    ProgressDrawTarget::stderr()
                });
            }
        }
    }
    sites.values().for_each(|(bar, ..)| bar.finish_and_clear());
}
