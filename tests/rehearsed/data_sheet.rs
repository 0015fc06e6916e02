//! The lines of a data sheet that a room can prove: load, interfaces, reply time and the inputs'.

use rstest::rstest;
use zerospan::bench::Answer;
use zerospan::job::demo;
use zerospan::record::{Record, Verdict};
use zerospan::simulator::Defect::*;
use zerospan::simulator::{Defect, Device, LinkFault, Setup, SourceKind};

use crate::harness::*;

fn equipped(id: &str, defects: &[Defect], name_or_steps: &str) -> Harness {
    let setup = Setup {
        has_load: true,
        has_second_ports: true,
        ..setup(id, defects)
    };
    Harness::with_channels(2, setup, name_or_steps)
}

fn firmware(of: &str) -> String {
    format!("[[step]]\ndo = 'check-firmware'\nof = '{of}'")
}

fn got<'a>(record: &'a Record, name: &str) -> &'a str {
    &record
        .checks
        .iter()
        .find(|check| check.name == name)
        .unwrap()
        .got
}

#[rstest]
fn a_unit_that_collapses_under_load_fails_and_is_trimmed_without_it(
    #[values("iso-da-o1", "iso-da-o7", "wj34-u2")] id: &str,
) {
    let record = equipped(id, &[], "end-of-line").expect(Verdict::Pass);
    assert_eq!(
        record.measurements.iter().filter(|row| row.loaded).count(),
        4
    );
    let harness = equipped(id, &[WeakUnderLoad], "end-of-line");
    let record = harness.expect(Verdict::Fail);
    assert!(record.reason.unwrap().contains("under load"));
    assert!(harness.worst_error_in_tolerances(&[0, 1]) < 0.4);
}

#[test]
fn points_under_load_never_give_a_trim() {
    let steps =
        format!("{BOTH_ENDS}load = true\njudge = false\n[[step]]\ndo = 'calibrate'\n{BOTH_ENDS}");
    let harness = equipped("iso-da-o5", &[FactoryCalibrated, WeakUnderLoad], &steps);
    harness.expect(Verdict::Pass);
    assert_eq!(harness.world().units[0].trims_stored, 0);
}

#[test]
fn a_site_with_no_load_and_one_port_gets_no_caution() {
    let record = Harness::of("iso-da-o5", &[], "end-of-line").expect(Verdict::Pass);
    let mut steps = record.header.procedure.plan.iter();
    assert!(steps.all(|step| step.name != "loaded" && step.name != "interfaces"));
}

#[rstest]
#[case("wj34-u2", DeadSecondPort, "second port")]
#[case("sy-ad08-u2", DeadSecondPort, "second port")]
#[case("sy-ad08-a4", DeadEthernet, "Ethernet")]
fn a_unit_that_is_silent_on_one_interface_fails(
    #[case] id: &str,
    #[case] defect: Defect,
    #[case] check: &str,
    #[values("end-of-line", "incoming-inspection")] name: &str,
) {
    equipped(id, &[FactoryCalibrated], name).expect(Verdict::Pass);
    let record = equipped(id, &[FactoryCalibrated, defect], name).expect(Verdict::Fail);
    assert_eq!(failed_checks(&record), [check]);
}

#[test]
fn a_second_port_that_cannot_be_opened_is_the_benchs_fault() {
    let harness = equipped("wj34-u2", &[FactoryCalibrated], "incoming-inspection");
    harness.world().unplugged.insert(Device::SecondPort(0));
    harness.expect(Verdict::Error);
}

#[rstest]
#[case("wj34-u2", "second_port")]
#[case("sy-ad08-u2", "ethernet")]
#[case("sy-ad08-a4", "ethernet")]
fn a_neighbour_cannot_answer_for_a_unit(#[case] id: &str, #[case] key: &str) {
    let setup = Setup {
        defects: vec![vec![FactoryCalibrated]; 2],
        has_second_ports: key == "second_port",
        ..setup(id, &[])
    };
    let mut harness = Harness::with_channels(2, setup, "incoming-inspection");
    let mut lines: Vec<&str> = harness.job.bench.document.text.lines().collect();
    let is_key = |line: &&str| line.starts_with(key);
    let (first, last) = (
        lines.iter().position(is_key),
        lines.iter().rposition(is_key),
    );
    lines.swap(first.unwrap(), last.unwrap());
    harness.job.bench = demo::bench_of(&lines.join("\n")).unwrap();
    let records = harness.run();
    assert!(records.iter().all(|it| it.verdict == Verdict::Error));
    let mut reasons = records.iter().flat_map(|record| &record.reason);
    assert!(reasons.any(|reason| reason.contains("may be another unit")));
}

#[test]
fn one_late_reply_in_five_fails_but_a_poor_line_does_not() {
    let record =
        Harness::of("ipo-u2", &[SometimesLate], &firmware("reply-time")).expect(Verdict::Fail);
    assert!(got(&record, "reply time").ends_with("30 of 150 over 100 ms"));
    let setup = Setup {
        faults: vec![(LinkFault::LateReply, 0.04), (LinkFault::LostReply, 0.1)],
        ..setup("ipo-u2", &[])
    };
    Harness::new(setup, &firmware("reply-time")).expect(Verdict::Pass);
}

#[rstest]
#[case(&[], &[])]
#[case(&[IgnoresTcpSettings], &["write one setting", "write several settings"])]
fn a_setting_that_is_written_over_tcp_is_read_back_and_restored(
    #[case] defects: &[Defect],
    #[case] failed: &[&str],
) {
    let harness = Harness::of("sy-ad08-u2", defects, &firmware("modbus-tcp"));
    let found = harness.world().units[0].tcp_settings.clone();
    assert_eq!(failed_checks(&harness.run()[0]), failed);
    assert_eq!(harness.world().units[0].tcp_settings, found);
}

#[test]
fn host_mode_is_tried_with_negative_readings() {
    Harness::of("iso-da-o7", &[FactoryCalibrated], &firmware("host-mode")).expect(Verdict::Pass);
    let harness = Harness::of(
        "iso-da-o7",
        &[FactoryCalibrated, MirrorsWithoutSign],
        &firmware("host-mode"),
    );
    assert_eq!(
        failed_checks(&harness.expect(Verdict::Fail)),
        ["host mode copies its input"; 2]
    );
}

#[test]
fn a_display_is_looked_at_with_negative_values() {
    let mut harness = Harness::of("iso-da-led1-o7", &[FactoryCalibrated], &firmware("display"));
    harness.set_operator(|prompt, _| match prompt.text.contains("dot dark") {
        true => Answer::No,
        false => Answer::Yes,
    });
    let record = harness.expect(Verdict::Fail);
    let failed = record.checks.iter().find(|check| !check.passed).unwrap();
    assert!(failed.sent.as_ref().unwrap().contains("is now -4.0 V"));
}

#[rstest]
#[case(1.0, Verdict::Pass, 10.0)]
#[case(0.8, Verdict::Pass, 12.5)]
#[case(1.25, Verdict::Fail, 8.0)]
fn the_conversion_rate_is_measured(
    #[case] slowness: f64,
    #[case] verdict: Verdict,
    #[case] truth: f64,
    #[values("sy-ad08-u2", "sy-ad08-a4")] id: &str,
) {
    let harness = Harness::of(
        id,
        &[FactoryCalibrated],
        "[[step]]\ndo = 'check-conversions'",
    );
    harness.world().units[0].conversion_time_factor = slowness;
    let record = harness.expect(verdict);
    let rate: f64 = got(&record, "conversion rate")
        .split(' ')
        .next()
        .unwrap()
        .parse()
        .unwrap();
    assert!((rate - truth).abs() <= 0.2, "{rate}");
}

#[rstest]
#[case(
    "sy-ad08-a4",
    SourceKind::K2400,
    Some("50.0 Ω, with the leads and the switch")
)]
#[case(
    "sy-ad08-u2",
    SourceKind::K2450,
    Some("1.80 MΩ, in parallel with the meter")
)]
#[case("sy-ad08-u2", SourceKind::Gs200, None)]
fn the_input_resistance_is_measured_if_the_source_can(
    #[case] id: &str,
    #[case] source: SourceKind,
    #[case] shown: Option<&str>,
) {
    let setup = Setup {
        source,
        ..setup(id, &[FactoryCalibrated])
    };
    let steps = format!("[[step]]\ndo = 'measure-resistance'\n{SPOT_CHECK}");
    let record = Harness::with_channels(2, setup, &steps).expect(Verdict::Pass);
    let measured = record
        .checks
        .iter()
        .find(|check| check.name == "input resistance");
    assert_eq!(measured.map(|check| check.got.as_str()), shown);
    assert_eq!(
        record.notes.iter().any(|note| note.contains("resistance")),
        shown.is_none()
    );
}
