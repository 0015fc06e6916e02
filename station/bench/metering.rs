//! How this bench measures this model, and whether that is good enough.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use super::{BenchRefusal, Site};
use crate::instruments::{MeterModel, Setting};
use crate::messages::fixed_text;
use crate::metrology::{Dimension, Method, Range, Sample, Shunt, TARGET_TUR, Term};
use crate::modules::Channel;

/// A point at which the bench has to be accurate enough to act on a result.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct AccuracyRequirement {
    pub channel: Channel,
    pub value: f64,
    pub tolerance: f64,
    /// The last digit of an input's reply; 0 for an output.
    pub unit_step: f64,
    /// The most that settling is allowed to add.
    pub settling: f64,
}

/// The point with the lowest test uncertainty ratio (TUR).
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct WorstCase {
    pub demand: AccuracyRequirement,
    pub uncertainty: f64,
}

impl WorstCase {
    /// Returns the ratio of the tolerance to the expanded uncertainty.
    pub fn tur(&self) -> f64 {
        self.demand.tolerance / self.uncertainty
    }
}

/// With the fast rate, the uncertainty may grow by this factor on a bench whose TUR is low anyway.
const HARMLESS_GROWTH: f64 = 1.05;
/// The fast rate may add no more than this share of the tolerance. That keeps it far below one
/// code of an output, which a trim has to find.
const MOST_ADDED: f64 = 0.1;

/// Which of the meter's speeds a reading is to have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rate {
    /// The one that the run has chosen for this value.
    Usual,
    /// Like that, but never the fast rate.
    Stated,
    /// The quickest that the run may use. Its readings may be too rough to be recorded.
    Quickest,
}

/// What a comparison has shown of the meter's fast rate on one range, in volts or amperes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct FastRate {
    pub setting: Setting,
    /// How far a reading may be from one at the stated rate.
    pub adds: f64,
    /// The value of its last digit.
    pub step: f64,
}

/// How one site's channels are measured: the meter's function, range and speed, and the shunts.
#[derive(Debug, Clone)]
pub struct Metering {
    pub meter: Rc<MeterModel>,
    range: Range,
    site: Site,
    celsius: Option<f64>,
    speed: usize,
    worst_requirement: Option<AccuracyRequirement>,
    may_use_fast_rate: bool,
    /// Set while the usual rate is the fast one.
    fast_rate: Rc<Cell<Option<FastRate>>>,
}

impl Metering {
    /// Chooses the fastest speed that gives every requirement a TUR of 4, or else the most accurate
    /// one.
    ///
    /// Speeds are counted from the fastest, and those before `least_speed` are not tried.
    pub fn choose(
        meter: Rc<MeterModel>,
        range: Range,
        site: &Site,
        celsius: Option<f64>,
        requirements: &[AccuracyRequirement],
        least_speed: usize,
    ) -> Result<(Self, Option<WorstCase>), BenchRefusal> {
        if !meter.has_figures() {
            return Err(BenchRefusal::NoFigures {
                meter: meter.name.to_string(),
                id: meter.id.to_string(),
            });
        }
        let mut metering = Self {
            meter,
            range,
            site: site.clone(),
            celsius,
            speed: 0,
            worst_requirement: None,
            may_use_fast_rate: false,
            fast_rate: Rc::default(),
        };
        let mut best = (least_speed, f64::MIN);
        for speed in least_speed..metering.meter.speeds.len() {
            metering.speed = speed;
            let tur = metering
                .worst_case(requirements, true)?
                .map_or(f64::MAX, |worst| worst.tur());
            if tur > best.1 && best.1 < TARGET_TUR {
                best = (speed, tur);
            }
        }
        metering.speed = best.0;
        match metering.worst_case(requirements, false)? {
            Some(worst) if worst.tur() <= 1.0 => Err(metering.too_coarse(worst)),
            worst => {
                metering.worst_requirement = worst.map(|worst| worst.demand);
                Ok((metering, worst))
            }
        }
    }

    /// Lets the run use the meter's fast rate, once it has compared that with the stated one.
    pub(crate) fn allow_fast_rate(&mut self) {
        self.may_use_fast_rate = true;
    }

    /// Returns a channel's setting at the fast rate, if the run may use that.
    pub(crate) fn fast_setting(&self, channel: Channel) -> Option<Setting> {
        let stated = self.setting_at(channel, 0.0, Rate::Stated).ok()?;
        self.meter
            .at_fast_rate(stated)
            .filter(|_| self.may_use_fast_rate)
    }

    /// Makes the fast rate the usual one, or with `None` the stated one again.
    pub(crate) fn use_fast_rate(&self, fast_rate: Option<FastRate>) {
        self.fast_rate.set(fast_rate);
    }

    /// Returns what is known of the fast rate, while that is the usual one.
    pub(crate) fn fast_rate_in_use(&self) -> Option<FastRate> {
        self.fast_rate.get()
    }

    /// Returns whether such a fast rate keeps the TUR at 4, or else hardly lowers it.
    pub(crate) fn accepts(&self, fast_rate: FastRate, channel: Channel, tolerance: f64) -> bool {
        let tur = |fast_rate: Option<FastRate>| {
            let trial = Self {
                fast_rate: Rc::new(fast_rate.into()),
                ..self.clone()
            };
            match trial.worst_case(self.worst_requirement.as_slice(), true) {
                Ok(worst) => worst.map_or(f64::MAX, |worst| worst.tur()),
                Err(_) => 0.0,
            }
        };
        fast_rate.adds / self.scale(channel) <= MOST_ADDED * tolerance
            && tur(Some(fast_rate)) >= TARGET_TUR.min(tur(None) / HARMLESS_GROWTH)
    }

    /// Returns the chosen speed, counted from the fastest.
    pub fn speed(&self) -> usize {
        self.speed
    }

    /// Describes the worst case in words.
    pub fn describe(&self, worst: WorstCase) -> String {
        let AccuracyRequirement { channel, value, .. } = worst.demand;
        let setting = self
            .setting(channel, value)
            .map(|setting| self.meter.describe(setting))
            .unwrap_or_default();
        let tur = (worst.tur() * 10.0).floor() / 10.0;
        format!(
            "TUR {tur:.1} at {} ({}, {setting})",
            self.range.show(value),
            self.meter.name
        )
    }

    /// Returns the shunt through which a channel's current is read.
    pub fn shunt(&self, channel: Channel) -> Option<Shunt> {
        self.site
            .shunt(channel)
            .filter(|_| self.range.unit.dimension() == Dimension::Current)
    }

    /// Returns the meter's setting for a value. One fixed range serves everything up to full scale.
    pub fn setting(&self, channel: Channel, value: f64) -> Result<Setting, BenchRefusal> {
        self.setting_at(channel, value, Rate::Usual)
    }

    /// Like [`Self::setting`], with a choice of speed.
    pub(crate) fn setting_at(
        &self,
        channel: Channel,
        value: f64,
        rate: Rate,
    ) -> Result<Setting, BenchRefusal> {
        let dimension = if self.shunt(channel).is_some() {
            Dimension::Voltage
        } else {
            self.range.unit.dimension()
        };
        let largest = value.abs().max(self.range.high);
        let no_range = || BenchRefusal::NoRange {
            meter: self.meter.name.to_string(),
            value: self.range.show(largest),
        };
        // Far past full scale there is only an input's gain trim, which is worth the slowest
        // reading.
        let speed = if largest > 1.1 * self.range.high && rate != Rate::Quickest {
            self.meter.speeds.len() - 1
        } else {
            self.speed
        };
        let stated = self
            .meter
            .setting(dimension, largest * self.scale(channel), speed)
            .ok_or_else(no_range)?;
        let is_wanted = |fast: &Setting| match rate {
            Rate::Usual => self.fast_rate.get().map(|known| known.setting) == Some(*fast),
            Rate::Stated => false,
            Rate::Quickest => self.may_use_fast_rate,
        };
        let fast = self.meter.at_fast_rate(stated).filter(is_wanted);
        Ok(fast.unwrap_or(stated))
    }

    /// Returns all that an uncertainty budget needs, apart from the readings.
    pub fn method(&self, channel: Channel, setting: Setting) -> Method {
        let mut meter = self.meter.accuracy(setting);
        if let Some(fast_rate) = self.fast_rate.get().filter(|_| setting.is_fast()) {
            meter.speed_adder += fast_rate.adds;
            meter.step = fast_rate.step;
        }
        Method {
            meter,
            shunt: self.shunt(channel),
            celsius: self.celsius,
            scale: self.scale(channel),
        }
    }

    /// Returns the room's temperature if the meter's coefficient has to be assumed for it.
    pub(crate) fn assumes_coefficient_at(&self, channel: Channel) -> Option<f64> {
        let setting = self.setting(channel, 0.0).ok()?;
        self.celsius
            .filter(|_| !self.meter.accuracy(setting).holds_at(self.celsius))
    }

    /// Returns the meter's time for one reading.
    pub fn reading_time(&self, channel: Channel) -> Duration {
        self.setting(channel, 0.0)
            .map(|setting| self.meter.reading_time(setting))
            .unwrap_or_default()
    }

    /// Returns the meter's time for most readings of a run, before that has begun.
    pub(crate) fn likely_reading_time(&self, channel: Channel) -> Duration {
        self.fast_setting(channel)
            .map_or(self.reading_time(channel), |fast| {
                self.meter.reading_time(fast)
            })
    }

    /// Returns the meter's volts or amperes for one unit of a channel's range.
    pub(crate) fn scale(&self, channel: Channel) -> f64 {
        self.range.unit.si() * self.shunt(channel).map_or(1.0, |shunt| shunt.ohms)
    }

    fn worst_case(
        &self,
        requirements: &[AccuracyRequirement],
        with_settling: bool,
    ) -> Result<Option<WorstCase>, BenchRefusal> {
        let mut worst_case: Option<WorstCase> = None;
        for &demand in requirements {
            let method = self.method(demand.channel, self.setting(demand.channel, demand.value)?);
            if !method.meter.can_be_stated_at(self.celsius) {
                return Err(BenchRefusal::Temperature {
                    meter: self.meter.name.to_string(),
                    celsius: self.celsius.unwrap_or_default(),
                });
            }
            let settling = if with_settling {
                demand.settling + method.resolution()
            } else {
                0.0
            };
            let budget = method
                .budget(&Sample::of(&[demand.value]), settling)
                .rectangular(Term::UnitResolution, demand.unit_step / 2.0);
            let worst = WorstCase {
                demand,
                uncertainty: budget.expanded(),
            };
            worst_case = worst_case
                .filter(|worst_case| worst_case.tur() <= worst.tur())
                .or(Some(worst));
        }
        Ok(worst_case)
    }

    /// Returns what would raise this bench's TUR.
    pub fn remedy(&self, channel: Channel) -> &'static str {
        fixed_text(self.remedy_code(channel))
    }

    /// Returns the message code of [`Self::remedy`].
    pub(crate) fn remedy_code(&self, channel: Channel) -> &'static str {
        match (self.range.unit.dimension(), self.shunt(channel)) {
            (Dimension::Current, None) => "remedy-tur-no-shunt",
            (Dimension::Current, Some(_)) => "remedy-tur-shunt",
            (Dimension::Voltage, _) => "remedy-tur-volts",
        }
    }

    fn too_coarse(
        &self,
        WorstCase {
            demand,
            uncertainty,
        }: WorstCase,
    ) -> BenchRefusal {
        let show = |value: f64| {
            format!(
                "±{} {}",
                crate::metrology::rounding::Precision::of(value).uncertainty(),
                self.range.unit
            )
        };
        BenchRefusal::TooCoarse {
            point: format!(
                "{} on channel {}",
                self.range.show(demand.value),
                demand.channel
            ),
            uncertainty: show(uncertainty),
            tolerance: format!(
                "±{} {}",
                crate::metrology::rounding::plain(demand.tolerance),
                self.range.unit
            ),
            remedy: self.remedy(demand.channel),
        }
    }
}
