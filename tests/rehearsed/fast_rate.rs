//! A meter's fast rate is used only as far as a comparison with its stated rate bears it out.

use rstest::rstest;
use zerospan::job::demo;
use zerospan::metrology::Term;
use zerospan::record::{BenchCheckKind, Event, Measurement, Record, Verdict};
use zerospan::simulator::Defect::FactoryCalibrated;
use zerospan::simulator::{BenchCondition, Defect, Setup};

use crate::harness::*;

fn on_an_sdm3055(id: &str, defects: &[Defect], procedure: &str) -> Harness {
    let setup = Setup {
        meter: demo::meter("sdm3055").unwrap(),
        ..setup(id, defects)
    };
    Harness::new(setup, procedure)
}

fn is_fast(row: &Measurement) -> bool {
    row.meter.contains("compared")
}

#[track_caller]
fn expect_true_rows(harness: &Harness, record: &Record) {
    let rows = record
        .measurements
        .iter()
        .filter(|row| row.step == "as-left");
    for row in rows {
        let truth = harness.world().units[0].true_error(row.channel.into(), row.nominal);
        assert!((row.error - truth).abs() <= row.uncertainty, "{row:?}");
    }
}

#[test]
fn what_the_comparison_finds_is_in_the_budget_and_in_the_record() {
    let harness = on_an_sdm3055("iso-da-o5", &[], "end-of-line");
    // 0.8 mV at 10 V.
    harness.change(|world| world.condition.fast_rate_gain_error = 80e-6);
    let record = harness.expect(Verdict::Pass);
    assert!(record.measurements.iter().all(is_fast));
    for row in &record.measurements {
        let half_width = row.budget.terms[&Term::MeterSpeed] * 3f64.sqrt();
        assert!((0.0008..0.002).contains(&half_width), "{half_width}");
    }
    expect_true_rows(&harness, &record);
    let kinds = record.bench_checks.iter().map(|check| check.kind);
    assert_eq!(
        kinds
            .filter(|&kind| kind == BenchCheckKind::MeterRate)
            .count(),
        1
    );
}

#[rstest]
#[case::reads_high(|bench: &mut BenchCondition| bench.fast_rate_gain_error = 0.001)]
#[case::lets_hum_in(|bench: &mut BenchCondition| bench.fast_rate_noise = 1e-4)]
#[case::shows_a_digit_less(|bench: &mut BenchCondition| bench.fast_rate_is_coarse = true)]
fn a_poor_fast_rate_is_not_used(#[case] spoil: fn(&mut BenchCondition)) {
    let harness = on_an_sdm3055("iso-da-o1", &[], "end-of-line");
    harness.change(|world| spoil(&mut world.condition));
    let record = harness.expect(Verdict::Pass);
    assert!(!record.measurements.iter().any(is_fast));
    assert!(harness.worst_error_in_tolerances(&[0, 1]) < 0.3);
    expect_true_rows(&harness, &record);
}

#[rstest]
fn a_fast_rate_that_goes_wrong_is_an_error_and_gets_into_no_trim(
    #[values("as-found", "as-left")] step: &'static str,
) {
    let mut harness = on_an_sdm3055("iso-da-o1", &[], "end-of-line");
    harness.on_event(
        move |event| matches!(event, Event::Measured(row) if row.step == step),
        |world| world.lock().condition.fast_rate_gain_error = 0.0008,
    );
    let record = harness.expect(Verdict::Error);
    assert!(record.reason.unwrap().contains("fast rate"));
    assert_eq!(record.trims.is_empty(), step == "as-found");
}

#[test]
fn a_point_that_is_close_to_its_limit_or_beyond_it_has_the_stated_rate() {
    let harness = on_an_sdm3055("iso-da-o5", &[FactoryCalibrated], "incoming-inspection");
    harness.change(|world| world.units[0].drift(1, 0.0, 0.003));
    let record = harness.expect(Verdict::Fail);
    let is_near = |row: &&Measurement| row.error.abs() > row.tolerance - 1.5 * row.uncertainty;
    let near: Vec<&Measurement> = record.measurements.iter().filter(is_near).collect();
    assert!(near.len() > 3 && !near.into_iter().any(is_fast));
    assert!(record.measurements.iter().any(is_fast));
}

#[test]
fn a_bench_file_can_forbid_the_fast_rate() {
    let mut harness = on_an_sdm3055("iso-da-o1", &[], "end-of-line");
    harness.add_keys("[meter]", "fast_rate = false");
    harness.change(|world| world.condition.fast_rate_gain_error = 0.5);
    let record = harness.expect(Verdict::Pass);
    assert!(!record.measurements.iter().any(is_fast));
    assert!(!record.notes.concat().contains("fast rate"));
}

#[rstest]
fn a_unit_that_gives_no_steady_signal_fails_all_the_same(
    #[values(Defect::Dead, Defect::Unstable, Defect::Swapped)] defect: Defect,
) {
    on_an_sdm3055("iso-da-o1", &[defect], "end-of-line").expect(Verdict::Fail);
}
