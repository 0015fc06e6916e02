//! The `check-firmware` step.

use super::kind::{POWER_CYCLE_SECONDS, StepKind, StepPlan, step_keys};
use crate::bench::Strap;
use crate::messages::message;
use crate::modules::{DataFormat, Feature};
use crate::procedure::resources::{PlanError, Resources};

crate::keywords! {
    /// A group of firmware checks.
    Aspect, "a part of the firmware" {
        Commands = "commands",
        Refusals = "refusals",
        Silence = "silence",
        ReplyTime = "reply-time",
        DefaultState = "default-state",
        Checksum = "checksum",
        BaudRates = "baud-rates",
        Modbus = "modbus",
        ModbusTcp = "modbus-tcp",
        PowerOn = "power-on",
        HostMode = "host-mode",
        Display = "display",
    }
}

step_keys! {
    /// Runs one group of firmware checks.
    pub struct CheckFirmwareStep {
        pub of: Aspect,
    }
}

impl StepKind for CheckFirmwareStep {
    type Planned = Aspect;

    fn judges(&self) -> bool {
        true
    }

    fn default_name(&self) -> Option<&'static str> {
        Some(self.of.word())
    }

    fn plan(&self, resources: &Resources) -> Result<StepPlan<Aspect>, PlanError> {
        require_resources(self.of, resources)?;
        let model = resources.model;
        let seconds = match self.of {
            Aspect::BaudRates => 2.0 * POWER_CYCLE_SECONDS * model.family.bauds.len() as f64,
            Aspect::Commands | Aspect::Refusals | Aspect::Silence | Aspect::ModbusTcp => 2.0,
            Aspect::ReplyTime => 3.0,
            _ => 4.0 * POWER_CYCLE_SECONDS,
        };
        let summary = message!("step-check-firmware", group = self.of.word());
        Ok(StepPlan::new(self.of, summary, seconds).measuring(
            model.range.high,
            model.tolerance,
            &[],
        ))
    }
}

fn require_resources(aspect: Aspect, resources: &Resources) -> Result<(), PlanError> {
    let family = &resources.model.family;
    match aspect {
        Aspect::Commands | Aspect::Refusals | Aspect::Silence | Aspect::ReplyTime => {
            resources.characters()
        }
        Aspect::DefaultState | Aspect::Checksum => resources.default_state(),
        Aspect::BaudRates if !family.has_characters() => {
            resources.feature(
                family.registers.baud.is_some(),
                message!("feature-register", setting = message!("setting-baud")),
            )?;
            resources.own_baud_rate()
        }
        Aspect::BaudRates => resources.own_baud_rate().and(resources.default_state()),
        Aspect::Modbus => resources.format(DataFormat::Modbus, resources.line.address),
        Aspect::ModbusTcp => resources.ethernet(),
        Aspect::PowerOn => resources.power_on_values().and(resources.power_cycle()),
        Aspect::HostMode => {
            resources.feature(family.has(Feature::HostMode), message!("feature-host-mode"))?;
            resources.own_line(message!("shared-line-host-mode"))?;
            resources.strap(Strap::Host)
        }
        Aspect::Display => {
            resources.feature(family.has(Feature::Display), message!("feature-display"))?;
            resources.operator(message!("skip-nobody-at-display"))
        }
    }
}
