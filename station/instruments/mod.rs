//! The drivers of the bench's instruments: meter, switch, source, supply, chamber, room sensor and
//! relay board.
//!
//! Each role has one driver, which takes its commands from a data file (`*_model`) and sends them
//! through a [`Session`]. The relay board and the room sensor differ in kind: they speak Modbus. A
//! chamber speaks Modbus or lines of text, and has a driver for each.
//!
//! This folder may use `links`, `metrology`, `input`, `messages` and `platform`.

mod chamber_model;
mod chamber_state;
mod connection;
mod device_file;
mod error;
mod identity;
mod meter;
mod meter_model;
mod meter_settings;
mod modbus_chamber;
mod modbus_device;
mod relays;
mod reply;
mod room_sensor;
mod route;
mod session;
mod shared_session;
mod source;
mod source_model;
mod supply;
mod supply_model;
mod switch;
mod switch_model;
mod text_chamber;
mod wire;

pub(crate) use chamber_model::ChamberModel;
pub use chamber_state::ChamberSettings;
pub(crate) use chamber_state::ChamberState;
pub use connection::{Connection, Terminator};
pub(crate) use device_file::{DeviceModel, Nameplate};
pub use error::InstrumentError;
pub use identity::Identity;
pub use meter::{Meter, Reading};
pub use meter_model::{MeterModel, Setting, Terminals};
pub(crate) use meter_settings::Confirmations;
pub(crate) use modbus_chamber::ModbusChamber;
pub(crate) use modbus_device::ModbusPlace;
pub use relays::RelayBoard;
pub(crate) use room_sensor::{RoomReading, read_room};
pub use route::Route;
pub(crate) use route::Scan;
pub use session::Session;
pub(crate) use shared_session::SharedSession;
pub use source::Source;
pub(crate) use source::usual_source;
pub(crate) use source_model::SourceModel;
pub(crate) use supply::usual_supply;
pub use supply::{Draw, Supply};
pub(crate) use supply_model::SupplyModel;
pub use switch::Switch;
pub(crate) use switch::usual_switch;
pub(crate) use switch_model::SwitchModel;
pub(crate) use text_chamber::TextChamber;

pub use crate::links::RelayAddress;
