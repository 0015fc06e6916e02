//! What the model, the bench and the operator offer to a step.

use super::values::SupplyLevel;
use crate::bench::{Bench, ChamberTable, Site, Strap};
use crate::input::{Document, FileError};
use crate::links::Endpoint;
use crate::messages::{Message, message};
use crate::modules::{Address, Channel, DataFormat, Feature, LineSettings, ModbusSupport, Model};

/// What a DP832's first two outputs give.
const USUAL_MOST_VOLTS: f64 = 30.0;
/// Keeps a supply's own error from taking a unit past its limits.
const SUPPLY_MARGIN: f64 = 0.01;

/// The reason why a step cannot be planned.
pub(super) enum PlanError {
    /// The procedure file is wrong for this model.
    Mistake(FileError),
    /// The model or the bench cannot do it. The run is refused, unless the step is optional.
    Unsupported(Message),
    /// It needs a person who is not there. The step is recorded as skipped.
    Skipped(Message),
}

impl From<FileError> for PlanError {
    fn from(error: FileError) -> Self {
        Self::Mistake(error)
    }
}

fn require(holds: bool, otherwise: Message) -> Result<(), PlanError> {
    if holds {
        Ok(())
    } else {
        Err(PlanError::Unsupported(otherwise))
    }
}

/// One unit at one site. Each method that returns a `Result` requires something of them.
pub(super) struct Resources<'a> {
    /// The procedure file, for errors.
    pub document: &'a Document,
    /// The model for the range that is being planned.
    pub model: &'a Model,
    /// The models for all ranges that the run tests.
    pub tested: &'a [Model],
    pub bench: &'a Bench,
    /// Counted from 0.
    pub site_index: usize,
    pub sites_in_use: &'a [usize],
    pub channels: &'a [Channel],
    pub line: LineSettings,
    /// Whether an operator can be asked.
    pub attended: bool,
}

impl Resources<'_> {
    /// Returns the site that is being planned.
    pub fn site(&self) -> &Site {
        &self.bench.file.sites[self.site_index]
    }

    /// Returns every site that has a unit in this job.
    pub fn sites_in_use(&self) -> impl Iterator<Item = &Site> {
        self.sites_in_use
            .iter()
            .map(|&index| &self.bench.file.sites[index])
    }

    /// Returns the addresses that other sites have on this site's line.
    pub fn taken_addresses(&self) -> Vec<u8> {
        let port = self.site().port.identity();
        let sites = self.bench.file.sites.iter().enumerate();
        sites
            .filter(|(index, other)| *index != self.site_index && other.port.identity() == port)
            .map(|(_, other)| other.address.map_or(1, |address| address.0))
            .collect()
    }

    /// Requires that the model has a feature.
    pub fn feature(&self, has_it: bool, feature: Message) -> Result<(), PlanError> {
        let model = if self.tested.len() > 1 {
            self.model.family.id.as_str()
        } else {
            &self.model.id
        };
        require(
            has_it,
            message!("needs-feature", model = model, feature = feature),
        )
    }

    /// Requires a figure that the family's file has under `[data_sheet]`, as `key`.
    pub fn figure<T>(&self, figure: Option<T>, key: &str) -> Result<T, PlanError> {
        let family = self.model.family.id.as_str();
        let missing = || message!("needs-figure", family = family, key = key);
        figure.ok_or_else(|| PlanError::Unsupported(missing()))
    }

    /// Requires inputs, and a source that the station controls.
    pub fn driven_inputs(&self) -> Result<(), PlanError> {
        self.feature(self.model.is_input(), message!("feature-inputs"))?;
        require(
            !self.bench.has_manual_source(),
            message!("needs-remote-source"),
        )
    }

    /// Requires outputs, and a relay that puts their rated load on them.
    pub fn load(&self) -> Result<(), PlanError> {
        self.feature(!self.model.is_input(), message!("feature-outputs"))?;
        require(
            self.site().load_relay.is_some(),
            message!("needs-load-relay"),
        )
    }

    /// Requires a chamber, and somebody to set it if the station cannot.
    pub fn chamber(&self) -> Result<&ChamberTable, PlanError> {
        self.operator_for_chamber()?;
        let chamber = self.bench.file.chamber.as_ref();
        chamber.ok_or_else(|| PlanError::Unsupported(message!("needs-chamber")))
    }

    /// Requires an operator, if the units are in a chamber that only a person can set and read.
    pub fn operator_for_chamber(&self) -> Result<(), PlanError> {
        let chamber = self.bench.file.chamber.as_ref();
        require(
            self.attended || !chamber.is_some_and(ChamberTable::is_set_by_hand),
            message!("needs-operator-for-chamber"),
        )
    }

    /// Requires a model with power-on values.
    pub fn power_on_values(&self) -> Result<(), PlanError> {
        self.feature(
            self.model.family.has_power_on_values(),
            message!("feature-power-on"),
        )
    }

    /// Requires a model with the character protocol.
    pub fn characters(&self) -> Result<(), PlanError> {
        self.feature(
            self.model.family.has_characters(),
            message!("feature-characters"),
        )
    }

    /// Requires an operator. Without one, the step is skipped for the reason given.
    pub fn operator(&self, otherwise: Message) -> Result<(), PlanError> {
        if self.attended {
            Ok(())
        } else {
            Err(PlanError::Skipped(otherwise))
        }
    }

    /// Requires a way to switch this unit's power, and no other unit's.
    pub fn power_cycle(&self) -> Result<(), PlanError> {
        if self.site().supply().is_some() {
            Ok(())
        } else if self.sites_in_use.len() > 1 {
            Err(PlanError::Skipped(message!("skip-shared-hand-power")))
        } else {
            self.operator(message!("skip-nobody-for-power"))
        }
    }

    /// Requires that no other site is on the line.
    pub fn own_line(&self, reason: Message) -> Result<(), PlanError> {
        require(
            self.taken_addresses().is_empty(),
            message!("needs-own-line", reason = reason),
        )
    }

    /// Requires a way to start the unit with a strap tied.
    pub fn strap(&self, strap: Strap) -> Result<(), PlanError> {
        self.power_cycle()?;
        if self.site().relay(strap).is_some() {
            Ok(())
        } else {
            self.operator(message!("skip-nobody-for-strap"))
        }
    }

    /// Requires a port whose baud rate the station can set.
    pub fn own_baud_rate(&self) -> Result<(), PlanError> {
        require(
            matches!(*self.site().port, Endpoint::Serial(_)),
            message!("needs-serial-port"),
        )
    }

    /// Requires a way to reach the unit in its default state.
    pub fn default_state(&self) -> Result<(), PlanError> {
        self.feature(
            self.model.family.has_default_state(),
            message!("feature-default-state"),
        )?;
        self.own_line(message!("shared-line-default-state"))?;
        if self.line.baud != LineSettings::DEFAULT_STATE.baud {
            self.own_baud_rate()?;
        }
        self.strap(Strap::Config)
    }

    /// Requires a model with Ethernet, and its address.
    pub fn ethernet(&self) -> Result<(), PlanError> {
        self.feature(self.model.family.has(Feature::Ethernet), "Ethernet".into())?;
        require(
            self.site().ethernet.is_some(),
            message!("needs-ethernet-address"),
        )
    }

    /// Requires that a unit at `address` can be used in `format`.
    pub fn format(&self, format: DataFormat, address: Address) -> Result<(), PlanError> {
        let modbus = self.model.family.modbus;
        match format {
            DataFormat::ModbusTcp => self.ethernet(),
            DataFormat::Modbus => {
                self.feature(modbus != ModbusSupport::None, "Modbus".into())?;
                require(address.0 != 0, message!("needs-modbus-address"))?;
                if modbus == ModbusSupport::Switched {
                    self.default_state()
                } else {
                    Ok(())
                }
            }
            _ => self.feature(
                self.model.family.formats().contains(&format),
                message!("feature-format", format = format.word()),
            ),
        }
    }

    fn supply(&self) -> Result<(u8, f64), PlanError> {
        self.site()
            .supply()
            .ok_or_else(|| PlanError::Unsupported(message!("needs-supply")))
    }

    /// Requires a supply output that feeds this unit alone.
    pub fn own_supply(&self) -> Result<(), PlanError> {
        let supply = self.supply()?;
        let units = self
            .sites_in_use()
            .filter(|site| site.supply() == Some(supply))
            .count();
        require(units == 1, message!("needs-own-supply"))
    }

    /// Returns the volts for `level`, and requires that the unit takes and the supply gives them.
    pub fn supply_volts(&self, level: SupplyLevel) -> Result<f64, PlanError> {
        let (_, usual) = self.supply()?;
        let [least, most] = self.model.family.supply_volts.map(|volts| volts.0);
        let stated = self
            .bench
            .file
            .supply
            .as_ref()
            .and_then(|supply| supply.most_volts.as_ref());
        let supply_limit = stated.map_or(USUAL_MOST_VOLTS, |volts| volts.0);
        let volts = match level {
            SupplyLevel::Usual => return Ok(usual),
            SupplyLevel::Lowest => (least * (1.0 + SUPPLY_MARGIN)).min(usual),
            SupplyLevel::Highest => (most * (1.0 - SUPPLY_MARGIN)).min(supply_limit).max(usual),
            SupplyLevel::Volts(volts) => volts,
        };
        let outside = message!(
            "needs-volts-in-range",
            volts = volts.to_string(),
            least = least.to_string(),
            most = most.to_string(),
            model = &self.model.id
        );
        require((least..=most).contains(&volts), outside)?;
        require(
            volts <= supply_limit.max(usual),
            message!("needs-more-volts", most = supply_limit.to_string()),
        )?;
        Ok(volts)
    }
}
