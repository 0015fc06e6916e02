//! The tables and keys of a bench file.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use super::chamber_table::{AmbientTable, ChamberTable};
use super::{HooksTable, Reference, Site};
use crate::input::{At, Day, Document, Label};
use crate::instruments::{Connection, RelayAddress, RelayBoard, Route, Terminals, Terminator};
use crate::links::{Framing, Handshake, Links, Resource, SerialSettings};
use crate::metrology::{Seconds, Volts};
use crate::record::{Circumstances, CsvStyle, Customer, Laboratory, Role};

/// A bench, as a file describes it.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BenchFile {
    pub name: Option<Label>,
    /// Marks every record as not from a real unit.
    #[serde(default)]
    pub simulated: bool,
    /// Refuses a run that would skip a step.
    #[serde(default)]
    pub strict: bool,
    /// Refuses runs when the last golden run is older than this, such as "8 h".
    pub golden_every: Option<Seconds>,
    /// Family files of your own.
    #[serde(default)]
    pub families: Vec<PathBuf>,
    pub meter: InstrumentTable,
    /// Without it, the meter is wired to one channel at a time.
    pub switch: Option<InstrumentTable>,
    /// For input modules.
    pub source: Option<InstrumentTable>,
    /// Without it, the unit is already powered.
    pub supply: Option<InstrumentTable>,
    pub relays: Option<RelayTable>,
    /// The temperature chamber that the units are in.
    pub(crate) chamber: Option<ChamberTable>,
    /// A reference voltage that is read before and after each run.
    pub check: Option<Reference>,
    #[serde(rename = "site")]
    pub sites: Vec<Site>,
    #[serde(default)]
    pub hooks: HooksTable,
    #[serde(default)]
    laboratory: LaboratoryTable,
    #[serde(default)]
    customer: CustomerTable,
    #[serde(default)]
    pub(crate) ambient: AmbientTable,
    #[serde(default)]
    reports: ReportsTable,
}

/// One instrument, as the bench file describes it.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct InstrumentTable {
    /// A VISA resource string. A switch may also be a Modbus relay board, and a source `operator`.
    pub resource: At<Resource>,
    /// The baud rate on a serial port. The default is 9600.
    pub(super) baud: Option<At<u32>>,
    #[serde(default)]
    framing: Framing,
    #[serde(default)]
    handshake: Handshake,
    /// What ends a command. The default is LF, or CR LF on a serial port.
    terminator: Option<Terminator>,
    /// Its serial number, for an instrument that does not report one. One that reports another is
    /// refused.
    pub serial: Option<Label>,
    /// The date on which its calibration is due. Once the meter's is past, runs are refused.
    pub calibration_due: Option<Day>,
    /// The number of its calibration certificate.
    pub certificate: Option<Label>,
    /// The id of a built-in instrument. With the meter's, a plan can be checked without the meter.
    pub(super) model: Option<At<Label>>,
    /// A data file of your own that describes it.
    pub(super) definition: Option<At<PathBuf>>,
    /// Its address on the bus of a Prologix adapter.
    pub(super) gpib_address: Option<At<u8>>,
    /// A relay board's Modbus address, if not 1.
    pub(super) address: Option<At<u8>>,
    /// For a switch with its own meter: a route with nothing on it, which shows a welded relay.
    pub(super) open_route: Option<At<Route>>,
    /// The highest voltage of the supply's outputs. The default is 30 V.
    pub most_volts: Option<At<Volts>>,
    /// The meter's or the source's terminals that the leads are on: `front` or `rear`.
    pub terminals: Option<At<Terminals>>,
    /// A wait after each move of the switch, such as "30 ms".
    pub settle: Option<At<Seconds>>,
    /// If this is false, the meter reads only at rates whose accuracy its maker states.
    pub(super) fast_rate: Option<At<bool>>,
}

/// The relay board, as the bench file describes it.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RelayTable {
    /// `modbus-tcp://host:port`, or `modbus-rtu://` and a serial port or `host:port`.
    pub resource: At<RelayAddress>,
    /// The board's Modbus address, if not 1.
    pub address: Option<u8>,
    /// The baud rate on a serial port. The default is 9600.
    pub baud: Option<u32>,
    #[serde(default)]
    pub framing: Framing,
}

impl RelayTable {
    /// Makes the board's driver, without connecting.
    pub(super) fn board(&self, links: &Links) -> RelayBoard {
        RelayBoard::with_framing(
            &self.resource,
            self.address.unwrap_or(1),
            self.baud.unwrap_or(9600),
            self.framing,
            links,
        )
    }
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct LaboratoryTable {
    name: Option<Label>,
    address: Option<Label>,
    /// Two letters of ISO 3166, such as DE.
    country: Option<At<Label>>,
    /// Where the work is done, if not at the address.
    place: Option<Label>,
    authorised_by: Option<Label>,
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CustomerTable {
    name: Option<Label>,
    contact: Option<Label>,
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ReportsTable {
    #[serde(default)]
    csv: CsvStyle,
    /// A font file for characters that the certificate's own font lacks.
    font: Option<PathBuf>,
}

impl InstrumentTable {
    /// Returns what it takes to connect to the instrument.
    pub fn connection(&self) -> Connection {
        let baud = self.baud.as_ref().map_or(9600, |baud| baud.value);
        let serial = SerialSettings {
            baud,
            framing: self.framing,
            handshake: self.handshake,
        };
        let mut resource = self.resource.value.clone();
        if let Resource::Prologix { address, .. } = &mut resource {
            *address = self.gpib_address();
        }
        Connection {
            resource,
            serial,
            terminator: self.terminator,
        }
    }

    /// Returns its address behind a Prologix adapter.
    pub(super) fn gpib_address(&self) -> Option<u8> {
        match *self.resource {
            Resource::Prologix { address, .. } => self.gpib_address.as_deref().copied().or(address),
            _ => None,
        }
    }

    /// Returns the table of the relay board that it names, if it names one.
    pub(super) fn as_relay_board(&self) -> Option<RelayTable> {
        let Resource::RelayBoard(address) = &*self.resource else {
            return None;
        };
        Some(RelayTable {
            resource: At {
                value: address.clone(),
                place: self.resource.place.clone(),
            },
            address: self.address.as_deref().copied(),
            baud: self.baud.as_deref().copied(),
            framing: self.framing,
        })
    }
}

impl BenchFile {
    /// Returns each instrument with its role, the meter first.
    pub(super) fn instruments(&self) -> impl Iterator<Item = (Role, &InstrumentTable)> {
        let BenchFile {
            meter,
            switch,
            source,
            supply,
            ..
        } = self;
        let optional = [
            (Role::Switch, switch),
            (Role::Source, source),
            (Role::Supply, supply),
        ];
        std::iter::once((Role::Meter, meter)).chain(
            optional
                .into_iter()
                .filter_map(|(role, table)| Some((role, table.as_ref()?))),
        )
    }

    /// Returns the laboratory's country, as it was written.
    pub(super) fn country(&self) -> Option<&At<Label>> {
        self.laboratory.country.as_ref()
    }

    /// Returns what the file says for the run's documents. `document` is its text.
    pub(super) fn circumstances(&self, document: &Document) -> Circumstances {
        let BenchFile {
            laboratory,
            customer,
            ambient,
            reports,
            ..
        } = self;
        let text = |label: &Option<Label>| label.as_ref().map(Label::to_string);
        Circumstances {
            laboratory: Laboratory {
                name: text(&laboratory.name),
                address: text(&laboratory.address),
                country: laboratory
                    .country
                    .as_ref()
                    .map(|code| code.as_str().to_uppercase()),
                place: text(&laboratory.place),
                authorised_by: text(&laboratory.authorised_by),
            },
            customer: Customer {
                name: text(&customer.name),
                contact: text(&customer.contact),
            },
            celsius: ambient.temperature.map(|celsius| celsius.0),
            humidity_percent: ambient.humidity.map(|percent| percent.0),
            csv: reports.csv,
            font: reports
                .font
                .as_ref()
                .map(|path| document.beside(path).display().to_string()),
        }
    }
}
