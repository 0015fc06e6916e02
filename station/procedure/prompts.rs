//! The prompts that an operator will get from a plan, if the unit is good.

use super::plan::Plan;
use super::steps::{Action, Aspect};
use crate::bench::{AnswerKind, Bench, ChamberTable, Prompt, Site, Strap};
use crate::metrology::rounding::plain;
use crate::modules::{Channel, DataFormat, ModbusSupport};

/// A prompt that a step will give.
#[derive(Debug, Clone, serde::Serialize)]
pub(crate) struct ExpectedPrompt {
    /// The step's name.
    pub step: String,
    pub text: String,
    /// The step gives it as often as it needs to.
    pub repeats: bool,
}

/// Returns the prompts of a plan at a site, in order.
pub(crate) fn expected_prompts(plan: &Plan, bench: &Bench, site: &Site) -> Vec<ExpectedPrompt> {
    let mut forecast = Forecast {
        plan,
        bench,
        site,
        step: String::new(),
        leads_on: None,
        knows_temperature: false,
        prompts: Vec::new(),
    };
    if let [only] = plan.channels[..] {
        forecast.leads_on = Some(only);
    }
    let has_switch = bench.file.switch.is_some();
    for round in plan.rounds(has_switch) {
        for visit in plan.visits(round, has_switch, forecast.leads_on) {
            let step = &plan.steps[visit.step];
            forecast.step = step.name.clone();
            forecast.add_step(&step.action, visit.channel);
        }
    }
    if forecast.has_manual_chamber() && plan.temperatures().next().is_some() {
        forecast.add(
            Prompt::built_in("chamber-back", AnswerKind::Done, []),
            false,
        );
    }
    forecast.prompts
}

struct Forecast<'a> {
    plan: &'a Plan,
    bench: &'a Bench,
    site: &'a Site,
    step: String,
    leads_on: Option<Channel>,
    knows_temperature: bool,
    prompts: Vec<ExpectedPrompt>,
}

impl Forecast<'_> {
    fn add(&mut self, prompt: Prompt, repeats: bool) {
        self.prompts.push(ExpectedPrompt {
            step: self.step.clone(),
            text: prompt.text,
            repeats,
        });
    }

    fn add_step(&mut self, action: &Action, channel: Option<Channel>) {
        let is_switched = self.plan.model.family.modbus == ModbusSupport::Switched;
        self.add_chamber(action);
        match action {
            Action::Ask(step) => self.add(
                Prompt::own_words(step.question.clone(), step.wants()),
                false,
            ),
            Action::CyclePower => self.restart(None, false),
            Action::Calibrate(_) => self.measure(channel, false),
            Action::Verify(step) => {
                self.measure(channel, false);
                if is_switched && step.formats.contains(&DataFormat::Modbus) {
                    self.restart(Some(Strap::Config), true);
                }
            }
            Action::Provision { settings, power_on } => {
                if is_switched && settings.protocol.is_some()
                    || settings.baud.is_some()
                    || settings.checksum.is_some()
                {
                    self.restart(Some(Strap::Config), true);
                } else if !power_on.is_empty() {
                    self.restart(None, true);
                }
                if !power_on.is_empty() {
                    self.measure(None, true);
                }
            }
            Action::CheckFirmware(aspect) => self.check_firmware(*aspect),
            _ => {}
        }
    }

    /// Adds the prompts for a chamber that the operator sets.
    fn add_chamber(&mut self, action: &Action) {
        if !self.has_manual_chamber() {
            return;
        }
        if let Some(soak) = action.soak() {
            let values = [("celsius", plain(soak.celsius))];
            self.add(
                Prompt::built_in("chamber-set", AnswerKind::Done, values),
                false,
            );
        } else if self.knows_temperature || !action.needs_room_temperature() {
            return;
        }
        self.knows_temperature = true;
        self.add(
            Prompt::built_in("chamber-temperature", AnswerKind::Value, []),
            false,
        );
    }

    fn has_manual_chamber(&self) -> bool {
        let chamber = self.bench.file.chamber.as_ref();
        chamber.is_some_and(ChamberTable::is_set_by_hand)
    }

    fn check_firmware(&mut self, aspect: Aspect) {
        match aspect {
            Aspect::DefaultState | Aspect::Checksum | Aspect::BaudRates => {
                self.restart(Some(Strap::Config), true)
            }
            Aspect::Modbus | Aspect::HostMode | Aspect::PowerOn => {
                let strap = if aspect == Aspect::HostMode {
                    Strap::Host
                } else {
                    Strap::Config
                };
                self.restart((aspect != Aspect::PowerOn).then_some(strap), true);
                if !self.plan.model.is_input() {
                    self.measure(None, true);
                }
            }
            Aspect::Display => {
                let values = [
                    ("channel", "N".to_owned()),
                    ("value", "its value".to_owned()),
                ];
                self.add(
                    Prompt::built_in("display", AnswerKind::YesOrNo, values),
                    true,
                );
                self.add(Prompt::built_in("keys", AnswerKind::YesOrNo, []), false);
            }
            Aspect::Commands
            | Aspect::Refusals
            | Aspect::Silence
            | Aspect::ReplyTime
            | Aspect::ModbusTcp => {}
        }
    }

    /// Adds the prompts for measuring one channel, or all.
    fn measure(&mut self, channel: Option<Channel>, repeats: bool) {
        let is_input = self.plan.model.is_input();
        for channel in
            channel.map_or_else(|| self.plan.channels_from(self.leads_on), |only| vec![only])
        {
            if self.bench.file.switch.is_none() && self.leads_on.replace(channel) != Some(channel) {
                self.add(Prompt::leads(channel, is_input), repeats);
            }
        }
        if is_input && self.bench.has_manual_source() {
            self.add(
                Prompt::built_in(
                    "source-level",
                    AnswerKind::Done,
                    [("level", "each level".to_owned())],
                ),
                true,
            );
            self.add(Prompt::built_in("source-off", AnswerKind::Done, []), true);
        }
    }

    /// Adds the prompts for a power cycle, as far as the bench cannot do it.
    fn restart(&mut self, strap: Option<Strap>, repeats: bool) {
        let family = &self.plan.model.family;
        let by_hand =
            strap.filter(|&strap| family.has_default_state() && self.site.relay(strap).is_none());
        let pin = by_hand.map(|strap| {
            if strap == Strap::Host {
                "HOST".to_owned()
            } else {
                family.default_pin.to_string()
            }
        });
        let strap_prompt = |key| {
            pin.clone()
                .map(|pin| Prompt::built_in(key, AnswerKind::Done, [("pin", pin)]))
        };
        let power_prompt = |key| {
            self.site
                .supply()
                .is_none()
                .then(|| Prompt::built_in(key, AnswerKind::Done, []))
        };
        let prompts = [
            strap_prompt("tie"),
            power_prompt("power-off"),
            power_prompt("power-on"),
            strap_prompt("untie"),
        ];
        prompts
            .into_iter()
            .flatten()
            .for_each(|prompt| self.add(prompt, repeats));
    }
}
