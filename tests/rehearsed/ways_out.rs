use std::time::Duration;

use rstest::rstest;
use zerospan::record::{Event, Verdict};
use zerospan::simulator::{Defect, Device, Setup};

use crate::stage::*;

const WORK: [(&str, &str); 4] = [
    ("iso-da-o7", "end-of-line"),
    ("iso-da-o1", "firmware-validation"),
    ("wj34-a4", "firmware-validation"),
    ("sy-ad08-u1", "firmware-validation"),
];

fn stage_for((id, what): (&str, &str)) -> Stage {
    let mut stage = Stage::of(id, &[], what);
    stage.job.channels = Some(vec![0, 1]);
    stage
}

fn moments(work: (&str, &str), count: u32) -> impl Iterator<Item = Duration> {
    let whole = Duration::from_secs_f64(stage_for(work).run()[0].seconds());
    (0..count).map(move |index| whole.mul_f64(0.9) * index / count + Duration::from_millis(7))
}

#[rstest]
fn a_stop_at_any_moment_leaves_everything_as_found(#[values(0, 1, 2, 3)] work: usize) {
    for moment in moments(WORK[work], 25) {
        let (mut stage, (reason, stop)) = (stage_for(WORK[work]), tokio::sync::watch::channel(None));
        stage.around.stop = stop;
        let memory = stage.world().units[0].memory.clone();
        let stopping = async { (tokio::time::sleep(moment).await, reason.send_replace(Some("a test".to_owned()))) };
        let record = stage.block_on(async { tokio::join!(stage.running(), stopping).0 }).unwrap().remove(0);
        assert_eq!((record.verdict, record.ending.unwrap().teardown), (Verdict::Aborted, vec![]), "at {moment:?}");
        assert_eq!((stage.world().hazards(), &memory), (vec![], &memory), "at {moment:?}");
        assert_eq!(stage.world().units[0].memory, memory, "at {moment:?}");
    }
}

#[rstest]
fn the_next_run_undoes_one_that_was_killed_at_any_moment(#[values(0, 1, 2, 3)] work: usize) {
    for moment in moments(WORK[work], 15) {
        let mut stage = stage_for(WORK[work]);
        let memory = stage.world().units[0].memory.clone();
        assert!(stage.block_on(async { tokio::time::timeout(moment, stage.running()).await }).is_err());
        stage.job.procedure = procedure("end-of-line");
        let record = stage.run().remove(0);
        assert_eq!(record.verdict, Verdict::Pass, "at {moment:?}: {:?}", record.reason);
        assert_eq!(stage.world().hazards(), [""; 0], "at {moment:?}");
        assert_eq!(stage.world().units[0].memory, memory, "at {moment:?}");
    }
}

#[test]
fn a_panic_is_an_error_with_the_points_so_far_and_a_safe_bench() {
    let mut stage = Stage::new(Setup { has_supply: false, ..setup("iso-da-o1", &[]) }, "end-of-line");
    stage.at(|event| matches!(event, Event::Trimming(_)), |_| panic!("on purpose"));
    let record = stage.expect(Verdict::Error);
    assert!(record.measurements.len() == 12 && record.reason.unwrap().contains("on purpose"));
}

#[test]
fn no_trim_is_sent_once_the_store_is_full() {
    let stage = Stage::of("iso-da-o1", &[], "end-of-line");
    stage.notebook.room.set(Some(10));
    stage.expect(Verdict::Error);
    assert_eq!(stage.world().units[0].trims_stored, 0);
}

#[test]
fn a_silent_supply_does_not_keep_the_rest_from_being_made_safe() {
    let mut stage = Stage::of("iso-da-o1", &[Defect::FactoryCalibrated], SPOT_CHECK);
    stage.at(|event| matches!(event, Event::Measured(_)), |world| assert!(world.lock().muted.insert(Device::Supply)));
    let record = stage.run().remove(0);
    assert!(record.verdict == Verdict::Error && record.reason.unwrap().contains("could not switch the supply off"));
    assert_eq!(stage.world().hazards(), ["the supply is on"]);
}

#[test]
fn a_failed_prerequisite_stops_the_run_before_any_trim() {
    let record = Stage::of("iso-da-o1", &[Defect::PowerHungry], "end-of-line").expect(Verdict::Fail);
    assert_eq!((failed_checks(&record), record.trims.len()), (vec!["supply power"], 0));
}
