//! Waits are as short as a unit allows, and no shorter.

use std::time::Duration;

use rstest::rstest;
use zerospan::record::{Record, Verdict};
use zerospan::simulator::Setup;

use crate::harness::*;

const CALIBRATE: &str = "[[step]]\ndo = 'calibrate'\nwhen = 'always'\n";
const AS_LEFT: &str = "[[step]]\ndo = 'verify'\nname = 'as-left'\nintervals = 4\n";

#[track_caller]
fn expect_true_rows(harness: &Harness, record: &Record) {
    for row in record.measurements.iter().filter(|row| row.judged) {
        let truth = harness.world().units[0].true_error(row.channel.into(), row.nominal);
        assert!((row.error - truth).abs() <= row.uncertainty, "{row:?}");
    }
}

#[rstest]
fn an_output_is_read_truly_whatever_its_time_constant(
    #[values(3, 11, 17, 30, 55, 90, 120, 200, 400)] milliseconds: u64,
    #[values("iso-da-o5", "wj34-a4")] id: &str,
) {
    let setup = Setup {
        has_supply: false,
        ..setup(id, &[])
    };
    let harness = Harness::new(setup, &[CALIBRATE, AS_LEFT].concat());
    harness.change(|world| world.units[0].set_time_constant(Duration::from_millis(milliseconds)));
    expect_true_rows(&harness, &harness.expect(Verdict::Pass));
    assert!(harness.worst_error_in_tolerances(&[0, 1]) < 0.3);
}

#[rstest]
fn an_input_is_read_truly_however_long_its_conversions_take(
    #[values(0.5, 1.04, 1.09, 1.15, 1.6, 2.5)] factor: f64,
    #[values("sy-ad08-u2", "sy-ad08-a4")] id: &str,
) {
    let harness = Harness::of(id, &[], "end-of-line");
    harness.change(|world| world.units[0].conversion_time_factor = factor);
    expect_true_rows(&harness, &harness.expect(Verdict::Pass));
}

/// Returns how many readings a run of these steps takes. Its record must have all 30 points.
fn readings_for(steps: &[&str]) -> usize {
    let harness = Harness::of("iso-da-o1", &[], &steps.concat());
    let record = harness.expect(Verdict::Pass);
    assert_eq!(record.measurements.len(), 30);
    expect_true_rows(&harness, &record);
    harness.world().meter_readings()
}

#[test]
fn the_readings_that_prove_the_trims_serve_only_a_step_that_follows_at_once() {
    let pause = "[[step]]\ndo = 'wait'\ntime = '1 ms'\n";
    assert_eq!(
        readings_for(&[CALIBRATE, AS_LEFT]) + 4,
        readings_for(&[CALIBRATE, pause, AS_LEFT])
    );
}
