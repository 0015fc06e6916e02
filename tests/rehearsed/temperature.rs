//! Steps at a temperature: the chamber, its soak, and the unit's drift.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use rstest::rstest;
use tokio::sync::watch;
use zerospan::bench::Answer;
use zerospan::job::Progress;
use zerospan::record::{Event, Record, Verdict};
use zerospan::simulator::Defect::*;
use zerospan::simulator::{ChamberKind, Defect, Device, Setup};

use crate::harness::*;

const CHECK_DRIFT: &str = "[[step]]\ndo = 'check-drift'\n";

fn at(celsius: i32, keys: &str) -> String {
    format!("{BOTH_ENDS}temperature = '{celsius} °C'\n{keys}\n")
}

fn in_chamber(id: &str, kind: ChamberKind, sites: &[&[Defect]], steps: &str) -> Harness {
    let trimmed = |defects: &&[Defect]| [defects, &[FactoryCalibrated][..]].concat();
    let setup = Setup {
        chamber: Some(kind),
        defects: sites.iter().map(trimmed).collect(),
        ..setup(id, &[])
    };
    Harness::with_channels(2, setup, steps)
}

fn one_unit(steps: &str) -> Harness {
    in_chamber("iso-da-o5", ChamberKind::WatlowF4t, &[&[]], steps)
}

#[track_caller]
fn assert_as_found(harness: &Harness) {
    let set_point = harness.world().chamber.settings().0;
    assert!((set_point - 21.5).abs() < 0.01, "left at {set_point}");
}

fn is_soaking(event: &Event) -> bool {
    matches!(event, Event::WaitingForChamber(wait) if wait.is_soaking)
}

fn first_row_after_arrival(record: &Record) -> f64 {
    let arrival = record.chamber_log.iter().rfind(|wait| !wait.is_soaking);
    record.measurements[0].seconds - arrival.unwrap().seconds
}

#[rstest]
fn the_drift_is_measured_and_the_chamber_put_back(
    #[values("iso-da-o1", "wj34-u2", "sy-ad08-u2")] id: &str,
    #[values(ChamberKind::WatlowF4t, ChamberKind::WatlowF4, ChamberKind::Espec)] kind: ChamberKind,
) {
    let harness = in_chamber(id, kind, &[&[]], "temperature-drift");
    let found = harness.world().chamber.settings();
    let record = harness.expect(Verdict::Pass);
    let high = record.header.unit.range.high;
    let at_full_scale = record.drifts.iter().filter(|it| it.nominal > 0.99 * high);
    assert_eq!(at_full_scale.clone().count(), 4);
    for drift in at_full_scale {
        let truth = [13.5, -7.5][usize::from(drift.channel)];
        assert!((drift.ppm - truth).abs() < drift.uncertainty, "{drift:?}");
    }
    assert_as_found(&harness);
    assert_eq!(harness.world().chamber.settings().1, found.1);
    assert!(record.warnings.iter().all(|it| it.contains("only these")));
}

#[test]
fn a_drift_of_60_ppm_fails_although_every_point_passes() {
    let steps = at(25, "") + &at(70, "") + CHECK_DRIFT;
    let harness = in_chamber("iso-da-o5", ChamberKind::WatlowF4t, &[&[Drifts]], &steps);
    let record = harness.expect(Verdict::Fail);
    assert_eq!(failed_checks(&record), ["temperature drift"]);
    let hot = record.measurements.last().unwrap();
    assert!((hot.tolerance - 0.0335).abs() < 1e-9, "{}", hot.tolerance);
    let mut rows = record.measurements.iter();
    assert!(rows.all(|row| row.error.abs() < row.tolerance));
}

#[test]
fn a_drift_at_its_limit_is_inconclusive() {
    let steps = at(25, "") + &at(70, "") + CHECK_DRIFT + "most_ppm = 14";
    one_unit(&steps).expect(Verdict::Inconclusive);
}

#[test]
fn the_soak_starts_again_when_the_chamber_leaves() {
    let mut harness = one_unit(&at(70, "soak = '10 min'"));
    let is_halfway =
        |event: &Event| matches!(event, Event::WaitingForChamber(wait) if wait.seconds > 300.0);
    harness.on_event(is_halfway, |world| world.lock().chamber.jump_to(30.0));
    let record = harness.expect(Verdict::Pass);
    assert!(record.measurements[0].seconds > 900.0);
    assert!((600.0..605.0).contains(&first_row_after_arrival(&record)));
}

#[test]
fn a_chamber_that_never_arrives_is_an_error() {
    let harness = one_unit(&at(70, "arrive_within = '1 min'"));
    harness.world().chamber.hottest = 55.0;
    let record = harness.expect(Verdict::Error);
    let reason = "the chamber has not come to 70 °C within 60 s; it is at 55.0 °C";
    assert_eq!(record.reason.as_deref(), Some(reason));
    assert!(record.measurements.is_empty());
    assert_as_found(&harness);
}

#[test]
fn a_chamber_that_leaves_during_the_points_is_an_error() {
    let mut harness = one_unit(&at(70, "intervals = 40"));
    let is_row = |event: &Event| matches!(event, Event::Measured(_));
    harness.on_event(is_row, |world| {
        let chamber = &mut world.lock().chamber;
        chamber.hottest = 60.0;
        chamber.jump_to(60.0);
    });
    let record = harness.expect(Verdict::Error);
    assert!(
        record
            .reason
            .unwrap()
            .contains("was at 60.0 °C during a step at 70 °C")
    );
    assert_as_found(&harness);
}

#[test]
fn a_soak_outlasts_a_chamber_that_is_out_of_reach_for_a_while() {
    let mut harness = one_unit(&at(70, "soak = '10 min'"));
    harness.on_event(is_soaking, |world| {
        world.lock().muted.insert(Device::Chamber);
        let world = world.clone();
        tokio::task::spawn_local(async move {
            tokio::time::sleep(Duration::from_secs(40)).await;
            world.lock().muted.clear();
        });
    });
    harness.expect(Verdict::Pass);
}

#[test]
fn an_abort_puts_the_chamber_back() {
    let mut harness = one_unit(&at(70, "soak = '1 h'"));
    let (request, stop) = watch::channel(None);
    harness.context.stop = stop;
    harness.on_event(is_soaking, move |_| {
        drop(request.send_replace(Some("a test".to_owned())))
    });
    harness.expect(Verdict::Aborted);
    assert_as_found(&harness);
}

#[rstest]
#[case::as_it_was_left(None, 21.5)]
#[case::set_by_somebody_since(Some(30.0), 30.0)]
fn the_run_after_a_kill_puts_the_chamber_back(#[case] since: Option<f64>, #[case] left: f64) {
    let mut harness = one_unit(&at(70, "soak = '1 h'"));
    let killed = async { tokio::time::timeout(Duration::from_secs(60), harness.execute()).await };
    assert!(harness.block_on(killed).is_err());
    assert_eq!(harness.world().chamber.set_points, [70.0]);
    harness.change(|world| since.map(|celsius| world.chamber.set(celsius)));
    harness.change(|world| since.map(|celsius| world.chamber.jump_to(celsius)));
    harness.job.procedure = procedure(BOTH_ENDS);
    let record = harness.run().remove(0);
    assert_eq!(record.verdict, Verdict::Pass, "{:?}", record.reason);
    assert!((harness.world().chamber.settings().0 - left).abs() < 0.01);
    // The unit was still hot, and was not measured before it had cooled.
    assert_eq!(record.chamber_log.is_empty(), since.is_some());
}

#[test]
fn no_unit_is_trimmed_in_a_hot_chamber() {
    let setup = Setup {
        chamber: Some(ChamberKind::WatlowF4),
        ..setup("iso-da-o5", &[])
    };
    let harness = Harness::new(setup, "end-of-line");
    harness.change(|world| {
        world.chamber.set(60.0);
        world.chamber.jump_to(60.0);
    });
    let record = harness.expect(Verdict::Error);
    assert!(record.reason.unwrap().contains("in a chamber at 60.0 °C"));
    assert_eq!(harness.world().units[0].trims_stored, 0);
}

#[test]
fn sites_share_one_chamber_and_one_soak() {
    let steps = at(-25, "soak = '20 min'") + &at(70, "soak = '20 min'") + CHECK_DRIFT;
    let sites: [&[Defect]; 3] = [&[], &[Drifts], &[SlowSettling]];
    let harness = in_chamber("iso-da-o5", ChamberKind::WatlowF4, &sites, &steps);
    let records = harness.run();
    let verdicts: Vec<Verdict> = records.iter().map(|record| record.verdict).collect();
    assert_eq!(verdicts, [Verdict::Pass, Verdict::Fail, Verdict::Pass]);
    assert_eq!(harness.world().chamber.set_points, [-25.0, 70.0, 21.5]);
    let last = |record: &Record| record.measurements.last().unwrap().seconds;
    assert!(
        records
            .iter()
            .all(|it| (2400.0..2460.0).contains(&last(it)))
    );
}

#[rstest]
#[case("70,4 °C", Verdict::Pass)]
#[case("64", Verdict::Error)]
fn an_operator_sets_and_reads_a_chamber_with_no_link(
    #[case] typed: &'static str,
    #[case] verdict: Verdict,
) {
    let mut harness = in_chamber("iso-da-o5", ChamberKind::ByHand, &[&[], &[]], &at(70, ""));
    assert!(
        harness
            .refusal()
            .contains("nobody is there to set and read it")
    );
    let asked = Rc::new(RefCell::new(Vec::new()));
    let log = asked.clone();
    harness.set_operator(move |prompt, world| {
        log.borrow_mut().push(prompt.text[..8].to_owned());
        match &prompt.text[..4] {
            "Type" => return Answer::Value(typed.to_owned()),
            "Set " => world.chamber.set(70.0),
            _ => world.chamber.set(21.5),
        };
        Answer::Yes
    });
    let records = harness.run();
    assert!(
        records.iter().all(|it| it.verdict == verdict),
        "{:?}",
        records[0].reason
    );
    assert_eq!(*asked.borrow(), ["Set the ", "Type the", "Give the"]);
}

#[rstest]
#[case(at(90, ""), "90 °C is outside the operating range of iso-da")]
#[case(at(70, "") + "[[step]]\ndo = 'calibrate'", "the chamber would still be at 70 °C")]
#[case(at(25, "") + &at(30, "") + CHECK_DRIFT, "no two earlier steps are 10 °C or more apart")]
#[case(at(70, "") + &at(25, "") + "[[step]]\ndo = 'calibrate'\n" + &at(70, "load = true"), "the site has no load")]
fn a_plan_that_cannot_work_is_refused(#[case] steps: String, #[case] cause: &str) {
    let harness = one_unit(&steps);
    assert!(harness.refusal().contains(cause), "{}", harness.refusal());
    assert!(harness.world().chamber.set_points.is_empty());
}

#[test]
fn a_chamber_that_runs_a_profile_is_left_alone() {
    let harness = one_unit(&at(70, ""));
    harness.world().chamber.runs_profile = true;
    assert!(harness.refusal().contains("a profile is running"));
    assert!(harness.world().chamber.set_points.is_empty());
}

#[test]
fn the_time_left_counts_every_soak_that_is_to_come() {
    let harness = one_unit(&(at(-25, "soak = '1 h'") + &at(70, "soak = '1 h'")));
    let record = harness.expect(Verdict::Pass);
    let mut progress = Progress::new(&record.header);
    let events = harness.store.runs.borrow()[0].clone();
    let mut hours_left = vec![progress.seconds_left() / 3600.0];
    for event in events.borrow().iter() {
        progress.update(event);
        hours_left.extend(
            matches!(event, Event::StepEnded { .. }).then(|| progress.seconds_left() / 3600.0),
        );
    }
    let rounded: Vec<f64> = hours_left
        .iter()
        .map(|hours| (20.0 * hours).round() / 20.0)
        .collect();
    assert_eq!(rounded, [2.0, 1.0, 0.0]);
}

#[test]
fn the_room_comes_from_its_sensor_unless_it_is_given() {
    let setup = Setup {
        has_room_sensor: true,
        ..setup("iso-da-o5", &[FactoryCalibrated])
    };
    let mut harness = Harness::new(setup, SPOT_CHECK);
    let room = |record: Record| {
        let circumstances = record.header.circumstances;
        (circumstances.celsius, circumstances.humidity_percent)
    };
    assert_eq!(
        room(harness.expect(Verdict::Pass)),
        (Some(23.4), Some(41.7))
    );
    harness.job.circumstances.celsius = Some(20.0);
    assert_eq!(
        room(harness.expect(Verdict::Pass)),
        (Some(20.0), Some(41.7))
    );
    harness.world().muted.insert(Device::RoomSensor);
    assert!(harness.refusal().contains("room sensor"));
}
