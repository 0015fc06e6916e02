//! The simulated bench as a whole: how signals and power pass between its parts.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use fastrand::Rng;
use tokio::time::Instant;

use super::analog::between;
use super::chamber::Chamber;
use super::condition::BenchCondition;
use super::defects::Defect;
use super::gpib::Adapter;
use super::layout::{self, Device, Shunt};
use super::meter::Meter;
use super::meter_table::{Dialect, MeterSpec};
use super::module_spec::ModuleSpec;
use super::setup::{BenchFault, Setup};
use super::source::Source;
use super::supply::Supply;
use super::surroundings::Surroundings;
use super::switch::Switch;
use super::unit::Unit;
use super::{module_table, trims};

/// A voltage input in parallel with the meter.
const VOLTAGE_INPUT_OHMS: f64 = 1.8e6;

/// A function that gets a device, a request and the reply, and may change the reply.
type ReplyFilter = Box<dyn FnMut(Device, &[u8], &mut Vec<u8>) + Send + Sync>;

/// The terminal of one channel of the unit in one site.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
struct Terminal {
    site: usize,
    channel: usize,
}

/// The whole state of a simulated bench, which a test may read and change at any moment.
pub struct World {
    /// What the bench was built from. A change to its `faults` applies at once.
    pub setup: Setup,
    /// The unit in each site.
    pub units: Vec<Unit>,
    /// The units that share the line and the address of the unit in a site, by that site.
    pub second_units: BTreeMap<usize, Unit>,
    /// The lasting faults of the bench. A change applies at once.
    pub condition: BenchCondition,
    /// The chamber. The units are in it only if the setup has one.
    pub chamber: Chamber,
    /// A description of each thing that was done and would have harmed a real bench.
    pub abuse: Vec<String>,
    /// The devices that ignore every request.
    pub muted: BTreeSet<Device>,
    /// The devices that end their connections and accept no new one.
    pub unplugged: BTreeSet<Device>,
    /// The channel of the first site that the leads are on, if the bench has no switch.
    pub leads_on: usize,
    /// How many faults have occurred on the links.
    pub faults_played: usize,
    pub(super) spec: Arc<ModuleSpec>,
    pub(super) meter: Meter,
    pub(super) switch: Switch,
    pub(super) source: Source,
    pub(super) supply: Supply,
    pub(super) adapter: Adapter,
    /// The relay board's coils: CONFIG and HOST of each site in turn, and then each site's load.
    pub(super) coils: Vec<bool>,
    /// The error queue of each SCPI instrument.
    pub(super) errors: BTreeMap<Device, VecDeque<&'static str>>,
    /// For each site, one shunt for each output, or one for all its inputs.
    pub(super) shunts: Vec<Vec<Shunt>>,
    /// When the routes or the source's level last changed.
    pub(super) steady_since: Instant,
    steady_routes: BTreeSet<u16>,
    steady_level: f64,
    pub(super) measuring_time: Duration,
    pub(super) last_late_reading: Option<Instant>,
    pub(super) reply_filter: Option<ReplyFilter>,
    /// The faults still to come, each with the count of meter readings at which it is due.
    pub(super) scheduled_faults: Vec<(usize, BenchFault)>,
    pub(super) random: Rng,
}

/// A handle to a [`World`], which the simulated devices and a test share.
#[derive(Clone)]
pub struct SharedWorld(Arc<Mutex<World>>);

impl SharedWorld {
    /// Wraps a world for sharing.
    pub(super) fn new(world: World) -> Self {
        Self(Arc::new(Mutex::new(world)))
    }

    /// Returns whether a simulated device has panicked.
    pub fn has_crashed(&self) -> bool {
        self.0.is_poisoned()
    }

    /// Locks the world. The simulated devices stand still until the guard is dropped.
    pub fn lock(&self) -> MutexGuard<'_, World> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Returns a shunt whose true value is within its tolerance of the stated one.
fn random_shunt(spec: &ModuleSpec, random: &mut Rng) -> Shunt {
    let ohms = layout::shunt_ohms(spec) * between(random, 0.9995, 1.0005);
    let stated_ohms = (ohms * 1000.0).round() / 1000.0;
    let tolerance = layout::shunt_tolerance(spec);
    Shunt {
        stated_ohms,
        true_ohms: stated_ohms * (1.0 + between(random, -tolerance, tolerance) / 100.0),
    }
}

impl World {
    /// Builds the bench that `setup` describes, without its bench faults.
    pub(super) fn new(mut setup: Setup) -> Self {
        let meter_spec = MeterSpec::of(&setup.meter);
        // A meter that reads only by scanning cannot do without its switch.
        setup.has_switch |= meter_spec.dialect == Dialect::Scanning;
        setup.switch = setup.mainframe().unwrap_or(setup.switch);
        let mut random = Rng::with_seed(setup.seed);
        let mut spec = module_table::spec_of(&setup.model, setup.wired_for_current);
        if let Some(channels) = setup.channels {
            spec.channels = spec.channels.min(channels.max(1).into());
        }
        let spec = Arc::new(spec);
        let sites = setup.defects.len();
        let units = (0..sites)
            .map(|site| build_unit(&setup, &spec, site, &setup.defects[site], &mut random))
            .collect();
        let shunts_in_a_site = if spec.is_input { 1 } else { spec.channels };
        let mut shunt = |_| random_shunt(&spec, &mut random);
        let shunts = (0..sites)
            .map(|_| (0..shunts_in_a_site).map(&mut shunt).collect())
            .collect();
        let mut world = Self {
            meter: Meter::new(meter_spec, random.fork()),
            source: Source::new(setup.source),
            supply: Supply::new(setup.supply),
            chamber: Chamber::new(setup.chamber),
            coils: vec![false; ((2 + usize::from(setup.has_load)) * sites).max(8)],
            setup,
            units,
            second_units: BTreeMap::new(),
            condition: BenchCondition::default(),
            abuse: Vec::new(),
            muted: BTreeSet::new(),
            unplugged: BTreeSet::new(),
            leads_on: 0,
            faults_played: 0,
            spec,
            switch: Switch::default(),
            adapter: Adapter::new(),
            errors: BTreeMap::new(),
            shunts,
            steady_since: Instant::now(),
            steady_routes: BTreeSet::new(),
            steady_level: 0.0,
            measuring_time: Duration::ZERO,
            last_late_reading: None,
            reply_filter: None,
            scheduled_faults: Vec::new(),
            random,
        };
        world.condition.wired_to_rear = world.reads_through_backplane();
        world.condition.rear_selected = world.condition.wired_to_rear;
        if !world.setup.has_supply {
            for unit in &mut world.units {
                unit.power(Some((false, false)));
            }
        }
        world
    }

    /// Builds another unit for a site. It has no power yet.
    pub(super) fn new_unit(&mut self, site: usize, defects: &[Defect]) -> Unit {
        build_unit(&self.setup, &self.spec, site, defects, &mut self.random)
    }

    /// Returns the spare route that a 5 V reference is on, for a bench file's `[check]`.
    ///
    /// It is 119, or the first route after the channels' if they need that one. On a relay board it
    /// is the coil after all other routes.
    pub fn reference_route(&self) -> u16 {
        layout::reference_route(&self.setup, &self.spec)
    }

    fn input_meter_route(&self) -> u16 {
        layout::input_meter_route(&self.setup, &self.spec)
    }

    /// Returns whether the meter is inside a Keithley switch, whose cards are its rear input.
    fn reads_through_backplane(&self) -> bool {
        self.setup.mainframe().is_some() && self.meter.spec.dialect != Dialect::Scanning
    }

    /// Returns the routes that make contact at this moment.
    fn contacts_at(&self, moment: Instant) -> BTreeSet<u16> {
        self.condition.contacts(&self.switch.contacts_at(moment))
    }

    /// Passes every later reply through `filter`, so that a test can build an exact fault.
    ///
    /// The filter gets the device, the request and the reply. It may change the reply, or empty
    /// it so that it is lost.
    pub fn filter_replies(
        &mut self,
        filter: impl FnMut(Device, &[u8], &mut Vec<u8>) + Send + Sync + 'static,
    ) {
        self.reply_filter = Some(Box::new(filter));
    }

    /// Returns the units that are connected to this line.
    pub(super) fn units_on_line(&mut self, line: usize) -> Vec<&mut Unit> {
        let own_site = self.condition.site_behind_port(line);
        let is_on_line = |site: usize| self.setup.shared_line || site == own_site;
        let second_units = self
            .second_units
            .iter_mut()
            .map(|(site, unit)| (*site, unit));
        let units = self.units.iter_mut().enumerate().chain(second_units);
        units
            .filter_map(|(site, unit)| is_on_line(site).then_some(unit))
            .collect()
    }

    /// Returns the terminals that these routes lead to, or the one that the leads are on.
    fn terminals_on(&self, routes: &BTreeSet<u16>) -> Vec<Terminal> {
        if !self.setup.has_switch {
            return vec![Terminal {
                site: 0,
                channel: self.leads_on,
            }];
        }
        (0..self.units.len())
            .flat_map(|site| (0..self.spec.channels).map(move |channel| Terminal { site, channel }))
            .filter(|at| {
                routes.contains(&layout::route(&self.setup, &self.spec, at.site, at.channel))
            })
            .collect()
    }

    /// Returns the amperes or volts that each input gets, if the source drives so many.
    fn stimulus(&self, inputs: usize) -> f64 {
        let level = self.source.true_level(self.condition.source_wired_to_rear);
        match inputs {
            _ if self.source.is_current != self.spec.is_current() => 0.0,
            0 if self.spec.is_current() => 0.0,
            _ if self.spec.is_current() => level / inputs as f64,
            _ => level,
        }
    }

    /// Returns whether the meter gets the units' signals as currents.
    fn is_current_at_meter(&self) -> bool {
        self.spec.is_current() && !self.setup.has_shunts
    }

    /// Returns the true volts or amperes at the meter, whichever it is set to measure.
    pub(super) fn signal_at_meter(&mut self, moment: Instant) -> f64 {
        // A contact that moves during the integration spoils the reading.
        let contacts = self.contacts_at(moment.min(Instant::now()));
        let mut signals = self.channel_signals(&contacts, moment);
        if self.meter.is_current != self.is_current_at_meter() {
            signals.clear();
        }
        if !self.meter.is_current && contacts.contains(&self.reference_route()) {
            signals.push(self.condition.reference_volts);
        }
        let condition = &self.condition;
        let is_cut_off = condition.rear_selected != condition.wired_to_rear
            || self.meter.is_current && condition.fuse_is_blown
            || self.reads_through_backplane() && self.switch.joined.is_none();
        if is_cut_off || signals.is_empty() {
            return 0.0;
        }
        // Currents that are tied together add up, and voltages meet halfway.
        let parts = if self.meter.is_current {
            1
        } else {
            signals.len()
        };
        let since_closing = self
            .switch
            .last_closed
            .map_or(Duration::MAX, |then| moment - then);
        signals.iter().sum::<f64>() / parts as f64 * condition.settled_share(since_closing)
    }

    /// Returns the signal of each channel that these routes put on the meter, behind its shunt.
    fn channel_signals(&mut self, contacts: &BTreeSet<u16>, moment: Instant) -> Vec<f64> {
        let terminals = self.terminals_on(contacts);
        let is_shunted = self.spec.is_current() && self.setup.has_shunts;
        let scale = |Terminal { site, channel }: Terminal| {
            let shunts = &self.shunts[site];
            if is_shunted {
                shunts[channel % shunts.len()].true_ohms
            } else {
                1.0
            }
        };
        if !self.spec.is_input {
            let si = self.spec.range.unit.si();
            let signal =
                |at: Terminal| self.units[at.site].output_at(at.channel, moment) * si * scale(at);
            terminals.into_iter().map(signal).collect()
        } else if contacts.contains(&self.input_meter_route()) || !self.setup.has_switch {
            let first = terminals.first().copied().unwrap_or_default();
            vec![self.stimulus(terminals.len()) * scale(first)]
        } else {
            Vec::new()
        }
    }

    /// Adds to `abuse` if the routes that are now closed would harm a real bench.
    pub(super) fn check_routes(&mut self) {
        let closed = &self.switch.closed;
        let may_share = self.spec.is_input && !self.spec.is_current();
        let terminals = self.terminals_on(closed).len();
        let has_reference = closed.contains(&self.reference_route());
        let has_channel = if self.spec.is_input {
            closed.contains(&self.input_meter_route())
        } else {
            terminals > 0
        };
        if terminals > 1 && !may_share || has_reference && has_channel {
            self.abuse
                .push(format!("routes {closed:?} were closed together"));
        }
        if self.meter.is_current && (has_reference || !self.is_current_at_meter()) {
            self.abuse
                .push("an ammeter was put across a voltage".to_owned());
        }
    }

    /// Does the inputs' conversions that are due. Call it before anything is read or changed.
    pub(super) fn run_conversions(&mut self) {
        self.apply_conditions();
        let units = self.units.iter_mut().chain(self.second_units.values_mut());
        for unit in units {
            trims::take_due_samples(unit);
            unit.convert();
        }
    }

    /// Gives each unit the chamber's temperature, and its load.
    fn apply_conditions(&mut self) {
        let celsius = self.setup.chamber.map(|_| self.chamber.temperature());
        for (site, unit) in self.units.iter_mut().enumerate() {
            let is_loaded = self.setup.has_load && self.coils[layout::load_coil(&self.setup, site)];
            unit.surroundings = Surroundings { celsius, is_loaded };
        }
    }

    /// Returns the resistance that the source drives: an input with its shunt, or with the meter.
    pub(super) fn ohms_at_source(&self) -> f64 {
        if !self.spec.is_current() {
            return VOLTAGE_INPUT_OHMS;
        }
        let driven = self.terminals_on(&self.switch.closed);
        let shunt = driven.first().filter(|_| self.setup.has_shunts);
        1000.0 / self.spec.range.high + shunt.map_or(0.0, |at| self.shunts[at.site][0].true_ohms)
    }

    /// Passes on to the units what the instruments have changed: power, straps and stimulus.
    pub(super) fn propagate(&mut self) {
        if self.setup.has_supply {
            self.apply_power();
        }
        let level = if self.spec.is_input {
            self.apply_stimulus()
        } else {
            0.0
        };
        let routes = self.switch.contacts_at(Instant::now());
        if self.steady_routes != routes || self.steady_level != level {
            self.steady_routes = routes;
            self.steady_level = level;
            self.steady_since = Instant::now();
        }
    }

    /// Returns the voltage that a site's supply output is set to.
    pub fn supply_volts(&self, site: usize) -> f64 {
        self.supply.outputs[layout::supply_output(&self.setup, site) - 1].volts
    }

    fn apply_power(&mut self) {
        let [least_volts, most_volts] = self.spec.supply_volts;
        for (site, unit) in self.units.iter_mut().enumerate() {
            let output = self.supply.outputs[layout::supply_output(&self.setup, site) - 1];
            let straps = (self.coils[2 * site], self.coils[2 * site + 1]);
            let power = (output.is_on && output.volts >= least_volts).then_some(straps);
            unit.power(power);
            if let Some(second) = self.second_units.get_mut(&site) {
                second.power(power);
            }
            if output.is_on && output.volts > most_volts {
                self.abuse
                    .push(format!("a unit was supplied with {} V", output.volts));
            }
        }
    }

    /// Applies the source's level to the connected inputs, and returns it in the range's unit.
    fn apply_stimulus(&mut self) -> f64 {
        let driven = self.terminals_on(&self.contacts_at(Instant::now()));
        let level = self.stimulus(driven.len()) / self.spec.range.unit.si();
        for (site, unit) in self.units.iter_mut().enumerate() {
            for index in 0..unit.circuits.len() {
                let channel = unit.channel_behind(index);
                let is_driven = driven.contains(&Terminal { site, channel });
                unit.circuits[index].step_to(if is_driven { level } else { 0.0 }, None);
            }
            self.abuse.extend(unit.overdrive());
        }
        level
    }

    /// Returns the watts that the units draw from a supply output, counted from 1.
    pub(super) fn load_on(&self, output: usize) -> f64 {
        let units = self.units.iter().enumerate();
        units
            .filter(|(site, unit)| {
                unit.is_powered && layout::supply_output(&self.setup, *site) == output
            })
            .map(|(_, unit)| unit.watts())
            .sum()
    }

    /// Returns how many readings the meter has taken.
    pub fn meter_readings(&self) -> usize {
        self.meter.readings
    }

    /// Returns how long the meter has been reading, or the switch moving for it.
    pub fn measuring_time(&self) -> Duration {
        self.measuring_time
    }

    /// Describes all that is still on, all harm to the bench, and each wrong trim.
    ///
    /// The list is empty after a run that did no harm and left the bench safe.
    pub fn hazards(&self) -> Vec<String> {
        let supply_is_on = self.supply.outputs.iter().any(|output| output.is_on);
        let is_driven = |unit: &Unit| !unit.driven_outputs().is_empty();
        let left_on = [
            (!self.switch.closed.is_empty(), "a route is closed"),
            (self.source.is_on, "the source is on"),
            (self.meter.locks > 0, "the meter's keys are locked"),
            (supply_is_on, "the supply is on"),
            (self.coils.contains(&true), "a strap or load relay is on"),
            (self.units.iter().any(is_driven), "an output is driven"),
        ];
        let second_units = self
            .second_units
            .iter()
            .filter(|(_, unit)| unit.trims_stored > 0);
        let stray_trims = second_units
            .map(|(site, _)| format!("the second unit on the line of site {site} was trimmed"));
        let wrong_trims = self.units.iter().flat_map(|unit| &unit.wrong_trims);
        left_on
            .into_iter()
            .filter(|(is_so, _)| *is_so)
            .map(|(_, what)| what.to_owned())
            .chain(self.abuse.iter().chain(wrong_trims).cloned())
            .chain(stray_trims)
            .collect()
    }
}

/// Builds a unit for a site, at the address that the bench file gives it.
fn build_unit(
    setup: &Setup,
    spec: &Arc<ModuleSpec>,
    site: usize,
    defects: &[Defect],
    random: &mut Rng,
) -> Unit {
    let address = if setup.shared_line { site as u8 + 1 } else { 1 };
    Unit::new(
        spec.clone(),
        defects,
        setup.defect_sizes,
        address,
        random.fork(),
    )
}
