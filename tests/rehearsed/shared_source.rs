//! Voltage inputs at several sites take each level together.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rstest::rstest;
use zerospan::links::Trace;
use zerospan::record::Verdict;
use zerospan::simulator::Defect::*;
use zerospan::simulator::{BenchFault, Defect, Setup};

use crate::harness::*;

fn sites(defects: &[&[Defect]]) -> Harness {
    let setup = Setup {
        defects: defects.iter().map(|each| each.to_vec()).collect(),
        has_supply: false,
        ..setup("sy-ad08-u2", &[])
    };
    Harness::new(setup, "end-of-line")
}

/// Runs the job, and returns the verdicts and how often the source was given a level.
fn verdicts_and_levels(harness: &mut Harness) -> (Vec<Verdict>, usize) {
    let levels = Arc::new(AtomicUsize::new(0));
    let counter = levels.clone();
    harness.context.links.trace = Trace::to(move |_, _, bytes| {
        let is_level = bytes.starts_with(b":SOUR:VOLT ");
        counter.fetch_add(is_level.into(), Ordering::Relaxed);
    });
    let verdicts = harness.run().iter().map(|record| record.verdict).collect();
    assert_eq!(harness.world().hazards(), [""; 0]);
    (verdicts, levels.load(Ordering::Relaxed))
}

#[test]
fn four_sites_need_hardly_more_levels_than_one() {
    let (_, alone) = verdicts_and_levels(&mut sites(&[&[]]));
    let mut harness = sites(&[&[], &[], &[FactoryCalibrated], &[]]);
    let (verdicts, together) = verdicts_and_levels(&mut harness);
    assert_eq!(verdicts, [Verdict::Pass; 4]);
    assert!(alone > 25 && together <= alone + 12, "{together}, {alone}");
    for unit in &harness.world().units {
        assert!((0..8).all(|channel| unit.worst_error_in_tolerances(channel) < 0.3));
    }
}

#[rstest]
fn a_bad_unit_fails_alone(
    #[values(Dead, Swapped, Bridged, Unstable, Bow, Crosstalk)] defect: Defect,
) {
    let (verdicts, _) = verdicts_and_levels(&mut sites(&[&[], &[defect], &[]]));
    assert_eq!(verdicts, [Verdict::Pass, Verdict::Fail, Verdict::Pass]);
}

#[test]
fn sites_in_step_do_not_hide_swapped_ports() {
    let mut harness = sites(&[&[], &[], &[]]);
    assert!(harness.change(|world| world.inject(BenchFault::SwappedPorts)));
    let (verdicts, _) = verdicts_and_levels(&mut harness);
    assert_eq!(verdicts, [Verdict::Error, Verdict::Error, Verdict::Pass]);
    assert_eq!(harness.world().units[0].trims_stored, 0);
}
