//! The `verify` step.

use std::collections::HashSet;

use super::kind::{POWER_CYCLE_SECONDS, Pace, Placement, StepKind, StepPlan, step_keys};
use crate::input::{At, FileError, limits};
use crate::messages::{Message, message};
use crate::metrology::drift::allowance;
use crate::metrology::rounding::plain;
use crate::metrology::{Dimension, Range, Seconds, SetPoint, Tolerance};
use crate::modules::{DataFormat, ModbusSupport, Model};
use crate::procedure::points::{Point, carries, value_of};
use crate::procedure::resources::{PlanError, Resources};
use crate::procedure::values::{Soak, SupplyLevel, Temperature};
use crate::record::Direction;

const MOST_READINGS: usize = 1000;
/// In converter codes: the periods of bits 6, 4, 5 and 7. A fault in a lower bit is within the
/// tolerance, and one in a higher bit shows at points that are a quarter of the span apart.
const STAGGER_PERIODS: [f64; 4] = [128.0, 32.0, 64.0, 256.0];
/// The top code of the converter that those periods are meant for.
const STAGGER_TOP_CODE: f64 = 4095.0;
/// As a share of full scale: up to this tolerance, a point at 2 % shows a hidden offset.
const WIDE_TOLERANCE: f64 = 0.01;
/// In tolerances: how far from the low end a point shows any offset that is out of tolerance.
const CLEAR_OF_FLOOR: f64 = 1.5;
/// An estimate of the seconds that the crosstalk points take besides their readings.
const CROSSTALK_SECONDS: f64 = 1.0;

step_keys! {
    /// Measures points, and judges each against a tolerance.
    pub struct VerifyStep {
        /// Each is a share of the span from its low end, or a value.
        #[serde(default)]
        pub points: Vec<At<SetPoint>>,
        /// Adds evenly spaced points that divide the span into so many parts.
        pub intervals: Option<At<usize>>,
        /// Adds the codes on both sides of each major bit carry.
        #[serde(default)]
        pub carries: bool,
        /// Takes the points upward and then downward, and reports linearity and hysteresis.
        #[serde(default)]
        pub sweep: bool,
        /// On outputs, moves the inner points a little in each format, to try more converter codes.
        #[serde(default)]
        pub stagger: bool,
        /// Also judges each channel with the others at the opposite end, and at the same end.
        #[serde(default)]
        pub crosstalk: bool,
        /// If the tolerance is over 1 % of full scale, adds a point just beyond it from the low end.
        /// A channel that cannot go below its range hides its offset at any lower point.
        #[serde(default)]
        pub clear_of_floor: bool,
        /// The default is the family's formats of the character protocol, or else Modbus.
        pub formats: Option<At<Vec<DataFormat>>>,
        /// Uses this format alone. A family that lacks it is verified in its main format instead.
        pub preferred_format: Option<DataFormat>,
        /// If this is false, errors are recorded but fail nothing.
        pub judge: Option<bool>,
        /// The default is the family's accuracy.
        pub tolerance: Option<At<Tolerance>>,
        /// How many readings are averaged at each point.
        pub readings: Option<At<usize>>,
        /// The supply's voltage during this step.
        pub supply: Option<At<SupplyLevel>>,
        /// Puts the rated load on the outputs during this step.
        #[serde(default)]
        pub load: bool,
        /// The chamber's temperature for this step. The default tolerance then allows for drift.
        pub temperature: Option<At<Temperature>>,
        /// How long the unit stays at that temperature before it is measured.
        pub soak: Option<Seconds>,
        /// How long the chamber may take to get there. The default is 3 h.
        pub arrive_within: Option<Seconds>,
    }
}

/// A planned `verify` step. Values are in the unit of the model's range.
#[derive(Debug, Clone)]
pub struct Verify {
    pub points: Vec<Point>,
    pub formats: Vec<DataFormat>,
    /// Whether a point that is out of tolerance fails the unit.
    pub judge: bool,
    pub tolerance: f64,
    /// How many readings are averaged at each point.
    pub readings: usize,
    pub supply_volts: Option<f64>,
    /// Whether an output's inner points differ from format to format.
    pub stagger: bool,
    /// Whether the crosstalk points are taken after the others.
    pub crosstalk: bool,
    /// Whether the rated load is on the outputs.
    pub(crate) load: bool,
    pub(crate) soak: Option<Soak>,
}

impl StepKind for VerifyStep {
    type Planned = Verify;

    fn judges(&self) -> bool {
        self.judge != Some(false)
    }

    fn validate(&self, at: &Placement) -> Result<(), FileError> {
        let has_points = !self.points.is_empty() || self.intervals.is_some() || self.carries;
        at.require(
            has_points,
            "this step has no points",
            "add some, like points = [\"0%\", \"50%\", \"100%\"]",
        )?;
        at.require(
            !self.stagger || !(self.sweep || self.carries),
            "`stagger` would move the points of a sweep or off their carries",
            "use it in a step of its own",
        )?;
        at.require(
            self.formats.is_none() || self.preferred_format.is_none(),
            "this step has both `formats` and `preferred_format`",
            "give one of them",
        )?;
        at.require(
            self.temperature.is_some() || self.soak.or(self.arrive_within).is_none(),
            "`soak` and `arrive_within` need a temperature",
            "add one, like temperature = \"70 °C\"",
        )?;
        let most = limits::POINTS_IN_A_STEP;
        at.require(
            self.points.len() <= most,
            &format!("this step has more than {most} points"),
            "split it up",
        )?;
        for (count, most) in [(&self.intervals, most), (&self.readings, MOST_READINGS)] {
            if let Some(count) = count {
                at.require_at(
                    &count.place,
                    (1..=most).contains(&count.value),
                    "this number is out of bounds",
                    &format!("give 1 to {most}"),
                )?;
            }
        }
        self.formats.iter().try_for_each(|formats| {
            let fits = !formats.is_empty()
                && formats.iter().collect::<HashSet<_>>().len() == formats.len();
            at.require_at(
                &formats.place,
                fits,
                "this list is empty, or has a format twice",
                "name each once, or leave `formats` out",
            )
        })
    }

    fn plan(&self, resources: &Resources) -> Result<StepPlan<Verify>, PlanError> {
        let soak = self.soak_on(resources)?;
        if self.load {
            resources.load()?;
        }
        let tolerance = self.tolerance_on(resources, soak)?;
        let points = self.points_on(resources, tolerance)?;
        let family = &resources.model.family;
        let formats = match (&self.formats, self.preferred_format) {
            (Some(formats), _) => formats.value.clone(),
            (_, Some(format)) if resources.format(format, resources.line.address).is_ok() => {
                vec![format]
            }
            (_, Some(_)) => vec![family.main_format()],
            (None, None) => family.formats(),
        };
        for &format in &formats {
            resources.format(format, resources.line.address)?;
        }
        let supply = self
            .supply
            .as_ref()
            .map(|level| resources.supply_volts(level.value));
        let mut step = Verify {
            points,
            formats,
            judge: self.judges(),
            tolerance,
            readings: self.readings.as_ref().map_or(1, |count| count.value),
            supply_volts: supply.transpose()?,
            stagger: self.stagger,
            crosstalk: self.crosstalk,
            load: self.load,
            soak,
        };
        let range = resources.model.range;
        let is_input = resources.model.is_input();
        if !is_input {
            step.add_missing_stagger(resources.model);
        }
        let switches_protocol = family.modbus == ModbusSupport::Switched;
        let timed = step.clone();
        let seconds = move |pace| {
            if is_input {
                timed.input_seconds(pace, range)
            } else {
                timed.output_seconds(pace, switches_protocol)
            }
        };
        let plan = StepPlan::paced(step.clone(), step.summary(range), seconds);
        // The uncertainty grows with the value, so the largest point is the one that matters.
        let largest = step
            .points
            .iter()
            .map(|point| point.value)
            .max_by(|a, b| a.abs().total_cmp(&b.abs()));
        Ok(match largest.filter(|_| step.judge) {
            Some(value) => plan.measuring(value, tolerance, &step.formats),
            None => plan,
        })
    }
}

impl VerifyStep {
    fn soak_on(&self, resources: &Resources) -> Result<Option<Soak>, PlanError> {
        let Some(temperature) = &self.temperature else {
            return Ok(None);
        };
        let family = &resources.model.family;
        let ends = resources.figure(family.data_sheet.operating.as_deref(), "operating")?;
        let [lowest, highest] = ends.map(|end| end.0);
        let celsius = match temperature.value {
            Temperature::Lowest => lowest,
            Temperature::Highest => highest,
            Temperature::Celsius(celsius) => celsius,
        };
        if !(lowest..=highest).contains(&celsius) {
            let cause = format!(
                "{celsius} °C is outside the operating range of {}",
                *family.id
            );
            let remedy = format!("give {lowest} to {highest} °C");
            let error = resources.document.error(&temperature.place, cause, remedy);
            return Err(error.into());
        }
        let chamber = resources.chamber()?;
        Ok(Some(Soak {
            celsius,
            time: self.soak.map_or(chamber.soak(), |soak| soak.0),
            arrive_within: self
                .arrive_within
                .map_or(Soak::USUAL_ARRIVAL, |time| time.0),
            seconds_per_kelvin: chamber.seconds_per_kelvin(),
        }))
    }

    fn tolerance_on(&self, resources: &Resources, soak: Option<Soak>) -> Result<f64, FileError> {
        let model = resources.model;
        let Some(stated) = &self.tolerance else {
            return Ok(data_sheet_tolerance(model, soak));
        };
        stated.on(&model.range).ok_or_else(|| {
            let cause = format!(
                "{} does not fit {}, which covers {}",
                stated.value, model.id, model.range
            );
            resources.document.error(
                &stated.place,
                cause,
                "a share such as \"0.2% fs\" fits every model",
            )
        })
    }

    fn points_on(&self, resources: &Resources, tolerance: f64) -> Result<Vec<Point>, FileError> {
        let model = resources.model;
        let stated = self
            .points
            .iter()
            .map(|point| value_of(point, model, resources.document));
        let mut values = stated.collect::<Result<Vec<f64>, FileError>>()?;
        if let Some(parts) = &self.intervals {
            values.extend(
                (0..=parts.value).map(|part| model.range.at(part as f64 / parts.value as f64)),
            );
        }
        if self.carries {
            values.extend(carries(model));
        }
        let range = model.range;
        if self.clear_of_floor && !range.is_bipolar() && tolerance > WIDE_TOLERANCE * range.high {
            let value = (range.low + CLEAR_OF_FLOOR * tolerance).min(range.high);
            values.insert(values.partition_point(|&each| each < value), value);
        }
        if self.sweep || self.carries || self.intervals.is_some() {
            values.sort_by(f64::total_cmp);
            values.dedup_by(|a, b| (*a - *b).abs() < 1e-9 * model.range.high);
        }
        let going = |direction: Option<Direction>| move |&value: &f64| Point { value, direction };
        if !self.sweep {
            return Ok(values.iter().map(going(None)).collect());
        }
        let up = values.iter().map(going(Some(Direction::Up)));
        let down = values.iter().rev().map(going(Some(Direction::Down)));
        Ok(up.chain(down).collect())
    }
}

/// Returns the model's accuracy, and what its greatest drift adds at the step's temperature.
fn data_sheet_tolerance(model: &Model, soak: Option<Soak>) -> f64 {
    let drift = model.family.data_sheet.most_drift_ppm.as_deref().zip(soak);
    let added = drift.map(|(&ppm, soak)| allowance(ppm, soak.celsius, model.range.high));
    model.tolerance + added.unwrap_or_default()
}

impl Verify {
    /// Returns what the data sheet allows in this step's conditions.
    pub(in crate::procedure) fn data_sheet_tolerance(&self, model: &Model) -> f64 {
        data_sheet_tolerance(model, self.soak)
    }

    /// Returns the value that an output is set to for one point in one format.
    ///
    /// The first format keeps the point as it is. With `stagger`, the others lie a third of a bit's
    /// period to each side, so that one of the three has that bit set and one has it clear,
    /// whatever the unit's offset. Each inner point does this for another bit.
    pub(crate) fn value_in(&self, point: usize, format: DataFormat, model: &Model) -> f64 {
        let place = self.formats.iter().position(|&each| each == format);
        self.staggered(point, place.unwrap_or(0), model)
    }

    /// Gives a family with fewer than three formats the staggered values as points of their own.
    fn add_missing_stagger(&mut self, model: &Model) {
        let stated = self.points.len();
        let missing =
            model.family.formats().len().max(self.formats.len())..DataFormat::CHARACTERS.len();
        let mut added = Vec::new();
        for place in missing {
            let moved = (0..stated).map(|point| {
                (
                    self.points[point].value,
                    self.staggered(point, place, model),
                )
            });
            added.extend(moved.filter(|(value, staggered)| value != staggered).map(
                |(_, value)| Point {
                    value,
                    direction: None,
                },
            ));
        }
        self.points.extend(added);
    }

    /// Returns a point's value for the format at this place among the formats.
    fn staggered(&self, point: usize, place: usize, model: &Model) -> f64 {
        let range = model.range;
        let value = self.points[point].value;
        let is_inner = |value: f64| value > range.at(0.001) && value < range.at(0.999);
        if !self.stagger || !is_inner(value) {
            return value;
        }
        let inner_points_before = self.points[..point]
            .iter()
            .filter(|earlier| is_inner(earlier.value))
            .count();
        let spacing = STAGGER_PERIODS[inner_points_before % STAGGER_PERIODS.len()] / 3.0
            * model.converter_span()
            / STAGGER_TOP_CODE;
        let spacings = if value - range.low < 3.0 * spacing {
            place as f64
        } else if range.high - value < 3.0 * spacing {
            -(place as f64)
        } else {
            place.div_ceil(2) as f64 * if place % 2 == 1 { 1.0 } else { -1.0 }
        };
        (value + spacings * spacing).clamp(range.low, range.high)
    }

    fn summary(&self, range: Range) -> Message {
        let formats: Vec<&str> = self.formats.iter().map(|format| format.word()).collect();
        let mut points = message!(
            "step-points",
            count = self.points.len(),
            formats = formats.join(", ")
        );
        if self.crosstalk {
            points = message!("step-points-and-crosstalk", points = points);
        }
        if let Some(volts) = self.supply_volts {
            points = message!(
                "step-points-on-supply",
                points = points,
                volts = format!("{volts:.1}")
            );
        }
        if self.load {
            points = message!("step-points-under-load", points = points);
        }
        if let Some(soak) = self.soak {
            let celsius = plain(soak.celsius);
            points = message!("step-points-at", points = points, celsius = celsius);
        }
        if self.judge {
            message!(
                "step-verify",
                points = points,
                tolerance = format!("{} {}", plain(self.tolerance), range.unit)
            )
        } else {
            message!("step-measure", points = points)
        }
    }

    fn output_seconds(&self, pace: Pace, switches_protocol: bool) -> f64 {
        let power_cycles = if switches_protocol && self.formats.contains(&DataFormat::Modbus) {
            4.0
        } else {
            0.0
        };
        let points = (self.points.len() * self.formats.len() + 1) * pace.channels;
        // Channels take their points with the others at the opposite end one after another.
        let alone = Pace {
            channels: 1,
            ..pace
        }
        .output_point(self.readings);
        let crosstalk =
            CROSSTALK_SECONDS + pace.channels as f64 * (2.0 * alone + 3.0 * pace.output_point(1));
        points as f64 * pace.output_point(self.readings)
            + power_cycles * POWER_CYCLE_SECONDS
            + if self.crosstalk { crosstalk } else { 0.0 }
    }

    fn input_seconds(&self, pace: Pace, range: Range) -> f64 {
        let group_size = if range.unit.dimension() == Dimension::Voltage {
            pace.channels
        } else {
            1
        };
        let alone = if self.crosstalk && group_size > 1 {
            group_size
        } else {
            0
        };
        let levels = pace.channels / group_size.max(1) * (self.points.len() + 1) + alone;
        let replies = self.formats.len() * (group_size * self.readings + 2);
        levels as f64
            * (pace.input_refresh(group_size) + 2.0 * pace.reading + replies as f64 * pace.exchange)
    }
}
