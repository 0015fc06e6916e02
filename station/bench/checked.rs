//! A bench file with the files that it names, and what follows from them.

use std::path::Path;
use std::time::Duration;

use super::models::Models;
use super::{BenchFile, BenchRefusal, InstrumentTable, RelayTable, Site};
use crate::input::{Document, FileError, Label, Place};
use crate::instruments::{ChamberModel, Identity, MeterModel, Route};
use crate::links::Resource;
use crate::modules::Catalogue;
use crate::record::{Circumstances, Role};

/// A bench file that has been checked, with the files that it names.
#[derive(Debug, Clone)]
pub struct Bench {
    pub file: BenchFile,
    pub document: Document,
    pub families: Vec<Document>,
    /// The meter that the file says it has.
    pub stated_meter: Option<MeterModel>,
    pub(super) models: Models,
}

impl Bench {
    /// Parses a bench file's text, and reads the files that it names.
    pub(super) fn unchecked(document: Document) -> Result<Self, FileError> {
        let file: BenchFile = document.parse()?;
        let families = file
            .families
            .iter()
            .map(|path| Document::read(&document.beside(path)))
            .collect::<Result<Vec<_>, _>>()?;
        Catalogue::with(&families)?;
        let mut models = Models::built_in()?;
        for (role, table) in file.instruments() {
            let definition = table.definition.as_ref().map(|path| path.as_path());
            let id = table.model.as_ref();
            match role {
                Role::Meter => models.meters.state(&document, definition, id)?,
                Role::Switch => models.switches.state(&document, definition, id)?,
                Role::Source => models.sources.state(&document, definition, id)?,
                Role::Supply => models.supplies.state(&document, definition, id)?,
                Role::Chamber => {}
            }
        }
        if let Some(table) = &file.chamber {
            let definition = table.definition.as_ref().map(|path| path.as_path());
            let id = table.model.as_ref();
            models.chambers.state(&document, definition, id)?;
        }
        Ok(Self {
            stated_meter: models.meters.stated.clone(),
            file,
            document,
            families,
            models,
        })
    }

    /// Returns the bench's name, or else its file's.
    pub fn name(&self) -> String {
        let file_name = || {
            Path::new(&self.document.name)
                .file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned()
        };
        self.file
            .name
            .as_ref()
            .map_or_else(file_name, Label::to_string)
    }

    /// Returns each instrument with its role, the meter first.
    pub fn instruments(&self) -> impl Iterator<Item = (Role, &InstrumentTable)> {
        self.file.instruments()
    }

    /// Returns the description of the meter that gave this identity.
    pub fn meter_model(&self, identity: &Identity) -> Result<MeterModel, BenchRefusal> {
        let mut meters = self.models.meters.clone();
        meters.stated.clone_from(&self.stated_meter);
        let Some(model) = meters.find(identity)? else {
            self.models.refuse_other_role(Role::Meter, identity)?;
            return Err(BenchRefusal::UnknownMeter {
                identity: identity.to_string(),
            });
        };
        Ok(model)
    }

    /// Returns whether `[meter]` and `[switch]` name one instrument.
    pub(super) fn meter_is_in_switch(&self) -> bool {
        let address = |table: &InstrumentTable| (table.resource.identity(), table.gpib_address());
        self.file
            .switch
            .as_ref()
            .is_some_and(|switch| address(switch) == address(&self.file.meter))
    }

    /// Returns whether routes are the coils of a relay board.
    pub(super) fn switch_is_a_relay_board(&self) -> bool {
        self.file
            .switch
            .as_ref()
            .is_some_and(|switch| switch.as_relay_board().is_some())
    }

    /// Returns whether `[switch]` and `[relays]` name one relay board.
    pub(super) fn has_one_relay_board(&self) -> bool {
        let address = |table: &RelayTable| (table.resource.identity(), table.address.unwrap_or(1));
        let switch = self
            .file
            .switch
            .as_ref()
            .and_then(InstrumentTable::as_relay_board);
        switch.is_some() && switch.as_ref().map(address) == self.file.relays.as_ref().map(address)
    }

    /// Returns whether the operator sets the source.
    pub(crate) fn has_manual_source(&self) -> bool {
        self.file
            .source
            .as_ref()
            .is_some_and(|source| *source.resource == Resource::Operator)
    }

    /// Returns each route as often as the file names it.
    pub(crate) fn named_routes(&self) -> impl Iterator<Item = Route> {
        let file = &self.file;
        let reference = file.check.iter().map(|reference| &reference.route);
        let open = file.switch.iter().flat_map(|switch| &switch.open_route);
        file.sites
            .iter()
            .flat_map(Site::routes)
            .chain(reference)
            .chain(open)
            .map(|route| route.value)
    }

    /// Returns whether this meter can be read while no channel is connected to it.
    pub(crate) fn can_read_open_routes(&self, meter: &MeterModel) -> bool {
        !meter.is_set_up_by_route()
            || self
                .file
                .switch
                .as_ref()
                .is_some_and(|switch| switch.open_route.is_some())
    }

    /// Returns every port that a run on this bench has to lock.
    pub fn resources(&self) -> Vec<String> {
        let instruments = self
            .instruments()
            .filter(|(_, table)| *table.resource != Resource::Operator)
            .map(|(_, table)| table.resource.identity());
        let sites = self.file.sites.iter();
        let ports = sites.flat_map(|site| site.second_port.iter().chain([&site.port]));
        let others = self.other_devices().into_iter().map(|(port, _)| port);
        instruments
            .chain(
                self.file
                    .relays
                    .iter()
                    .map(|table| table.resource.identity()),
            )
            .chain(others)
            .chain(ports.map(|port| port.identity()))
            .collect()
    }

    /// Returns the ports of the chamber and of the room's sensor, each with its place in the file.
    pub(super) fn other_devices(&self) -> Vec<(String, &Place)> {
        let chamber = self.file.chamber.iter().filter(|it| !it.is_set_by_hand());
        let chamber = chamber.map(|table| (table.resource.identity(), &table.resource.place));
        let sensor = self.file.ambient.resource.iter();
        let sensor = sensor.map(|resource| (resource.identity(), &resource.place));
        chamber.chain(sensor).collect()
    }

    /// Returns the model that the file names for its chamber.
    pub(crate) fn chamber_model(&self) -> Option<&ChamberModel> {
        self.models.chambers.stated.as_ref()
    }

    /// Returns the wait after each move of the switch.
    pub(crate) fn settling_time(&self) -> Duration {
        let settle = self
            .file
            .switch
            .as_ref()
            .and_then(|switch| switch.settle.as_ref());
        settle.map_or(Duration::ZERO, |settle| settle.0)
    }

    /// Returns whether runs may use a meter's fast rate. With no switch, a person sets the pace.
    pub(crate) fn allows_fast_rate(&self) -> bool {
        let stated = self.file.meter.fast_rate.as_ref();
        self.file.switch.is_some() && stated.is_none_or(|is_allowed| is_allowed.value)
    }

    /// Returns what the file says for the run's documents.
    pub fn circumstances(&self) -> Circumstances {
        self.file.circumstances(&self.document)
    }

    /// Refuses the file, and quotes `place`, unless `holds`.
    pub fn require(
        &self,
        holds: bool,
        place: &Place,
        cause: &str,
        remedy: &str,
    ) -> Result<(), FileError> {
        if holds {
            Ok(())
        } else {
            Err(self.document.error(place, cause, remedy))
        }
    }
}
