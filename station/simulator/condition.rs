//! The lasting faults of a simulated bench.

use std::collections::BTreeSet;
use std::time::Duration;

/// The state of the bench's hardware. The default is a bench with no fault.
#[derive(Debug, Clone, PartialEq)]
pub struct BenchCondition {
    /// Whether the meter's terminal switch is set to the rear. No command changes it.
    pub rear_selected: bool,
    /// Whether the bench is wired to the rear terminals. The meter reads 0 on the other pair.
    pub wired_to_rear: bool,
    /// Whether the meter's current fuse has blown, so that its current ranges read 0.
    pub fuse_is_blown: bool,
    /// The share by which the meter reads high, on top of the error that its accuracy allows.
    pub meter_gain_error: f64,
    /// The share by which the meter reads high at a rate that has no stated accuracy.
    pub fast_rate_gain_error: f64,
    /// The noise that it has at such a rate, as a share of its range.
    pub fast_rate_noise: f64,
    /// Whether it shows one digit less at such a rate.
    pub fast_rate_is_coarse: bool,
    /// The true value of the reference that is on a spare route.
    pub reference_volts: f64,
    /// The routes that never make contact, although the switch reports them as closed.
    pub stuck_open: BTreeSet<u16>,
    /// The routes that always make contact, although the switch reports them as open.
    pub welded: BTreeSet<u16>,
    /// The time constant with which the meter's signal rises from 0 after a relay has closed.
    pub path_time_constant: Duration,
    /// Two sites whose ports each lead to the other one's unit.
    pub swapped_ports: Option<[usize; 2]>,
    /// Whether two outputs of the supply track, or are in series. A command can end it.
    pub supply_tracks: bool,
    /// The amperes by which the supply's ammeter reads high.
    pub supply_ammeter_error: f64,
    /// Whether the relay boards read and write blocks of coils by whole bytes.
    pub relay_board_uses_whole_bytes: bool,
    /// Whether the relay boards set the unused bits of a reply.
    pub relay_board_pads_replies: bool,
    /// Whether the meter puts a block header before each reading.
    pub meter_sends_block_header: bool,
    /// Whether the meter leaves `SYST:ERR?` and `*ESR?` unanswered.
    pub meter_has_no_error_queue: bool,
    /// Whether the meter's reply to `*IDN?` lacks the serial number.
    pub meter_identity_has_three_fields: bool,
    /// Whether a DMM6500, a DAQ6510 or a 2450 is set to TSP, and takes only `*` commands.
    pub language_is_tsp: bool,
    /// Whether the bench is wired to the source's rear terminals.
    pub source_wired_to_rear: bool,
}

impl Default for BenchCondition {
    fn default() -> Self {
        Self {
            rear_selected: false,
            wired_to_rear: false,
            fuse_is_blown: false,
            meter_gain_error: 0.0,
            fast_rate_gain_error: 0.0,
            fast_rate_noise: 0.0,
            fast_rate_is_coarse: false,
            reference_volts: 5.0,
            stuck_open: BTreeSet::new(),
            welded: BTreeSet::new(),
            path_time_constant: Duration::ZERO,
            swapped_ports: None,
            supply_tracks: false,
            supply_ammeter_error: 0.0,
            relay_board_uses_whole_bytes: false,
            relay_board_pads_replies: false,
            meter_sends_block_header: false,
            meter_has_no_error_queue: false,
            meter_identity_has_three_fields: false,
            language_is_tsp: false,
            source_wired_to_rear: false,
        }
    }
}

impl BenchCondition {
    /// Returns the routes that make contact while the switch has closed these.
    pub(super) fn contacts(&self, closed: &BTreeSet<u16>) -> BTreeSet<u16> {
        &(closed - &self.stuck_open) | &self.welded
    }

    /// Returns the share of the signal that has reached the meter so long after a relay closed.
    pub(super) fn settled_share(&self, elapsed: Duration) -> f64 {
        if self.path_time_constant.is_zero() {
            return 1.0;
        }
        1.0 - (-elapsed.div_duration_f64(self.path_time_constant)).exp()
    }

    /// Returns the site whose unit is on the port of this site.
    pub(super) fn site_behind_port(&self, site: usize) -> usize {
        match self.swapped_ports {
            Some([one, other]) if site == one => other,
            Some([one, other]) if site == other => one,
            _ => site,
        }
    }
}
