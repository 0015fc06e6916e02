use rstest::rstest;
use zerospan::bench::Answer;
use zerospan::job::demo;
use zerospan::metrology::Decision;
use zerospan::modules::Catalogue;
use zerospan::record::{Phase, Verdict};
use zerospan::simulator::Defect::{self, *};
use zerospan::simulator::{InstrumentLink, Setup, UnitLink};

use crate::harness::*;

#[track_caller]
fn calibrates(harness: &Harness) {
    let record = harness.expect(Verdict::Pass);
    let share = harness.worst_error_in_tolerances(&record.header.unit.channels);
    let limit = if record.header.unit.range.is_bipolar() {
        0.65
    } else {
        0.5
    };
    assert!(
        !record.trims.is_empty() && share <= limit,
        "{}: {share} of the tolerance",
        record.header.model
    );
}

#[test]
fn every_model_is_calibrated() {
    for model in Catalogue::with(&[]).unwrap().models() {
        let mut harness = Harness::of(&model.id, &[], "end-of-line");
        harness.job.channels = Some(vec![0, model.family.most_channels() - 1]);
        if ForgetsTrim.applies_to(&model) {
            calibrates(&harness);
        } else {
            assert_eq!(harness.expect(Verdict::Pass).trims, []);
        }
    }
}

#[rstest]
fn a_range_that_is_made_to_order(#[values("iso-da-o8", "sy-ad08-u8")] id: &str) {
    let model = Catalogue::with(&[])
        .unwrap()
        .find(id, Some("0..3 V".parse().unwrap()))
        .unwrap();
    calibrates(&Harness::new(
        Setup::new(model, demo::meter("34461a").unwrap(), 3),
        "end-of-line",
    ));
}

#[rstest]
fn units_that_answer_the_open_questions_otherwise(
    #[values("iso-da-o1", "iso-da-o7", "wj34-u1")] id: &str,
    #[values(
        SlowSettling,
        SlowBoot,
        EepromPause,
        GainMovesZero,
        TwosComplement,
        PaddedReplies,
        Noisy
    )]
    variant: Defect,
) {
    calibrates(&Harness::of(id, &[variant], "end-of-line"));
}

#[test]
fn every_link() {
    for (&instrument_link, &unit_link) in
        InstrumentLink::ALL.iter().zip(UnitLink::ALL.iter().cycle())
    {
        calibrates(&Harness::new(
            Setup {
                instrument_link,
                unit_link,
                ..setup("iso-da-o5", &[])
            },
            "end-of-line",
        ));
    }
}

#[rstest]
fn a_good_unit_is_not_trimmed(#[values("iso-da-o2", "ipo-u5", "sy-ad08-u2")] id: &str) {
    assert_eq!(
        Harness::of(id, &[FactoryCalibrated], "end-of-line")
            .expect(Verdict::Pass)
            .trims,
        []
    );
}

#[rstest]
fn an_unfit_channel_fails_untrimmed(
    #[values("iso-da-o1", "wj34-u5", "sy-ad08-a4", "sy-ad08-u1")] id: &str,
    #[values(Dead, Weak, Unstable, Bridged)] defect: Defect,
) {
    let harness = Harness::of(id, &[defect], "end-of-line");
    let last = model(id).family.most_channels() - 1;
    assert!(
        harness
            .expect(Verdict::Fail)
            .trims
            .iter()
            .all(|trim| trim.channel != last)
    );
}

#[rstest]
fn other_faults_fail(
    #[values(Swapped, Bow, HexScale, BadReadback, ForgetsTrim, PowerHungry)] defect: Defect,
) {
    Harness::of("iso-da-o1", &[defect], "end-of-line").expect(Verdict::Fail);
}

#[test]
fn with_no_overrange_nothing_is_stored_that_cannot_be_finished() {
    let harness = Harness::of(
        "iso-da-o1",
        &[FactoryCalibrated, NoOverrange],
        "end-of-line",
    );
    harness.change(|world| world.units[0].drift(0, 0.0, -0.01));
    assert_eq!(harness.expect(Verdict::Fail).trims, []);
}

#[rstest]
#[case("iso-da-o2", "iso-da-o1")]
#[case("iso-da-o7", "iso-da-o4")]
#[case("iso-da-o4", "iso-da-o7")]
#[case("iso-da-o5", "iso-da-o4")]
#[case("ipo-u1", "iso-da-o4")]
#[case("iso-da-o1", "wj34-a4")]
#[case("sy-ad08-u7", "sy-ad08-u2")]
#[case("sy-ad08-u2", "sy-ad08-u1")]
fn another_model_fails_untrimmed(#[case] actual: &str, #[case] stated: &str) {
    let mut harness = Harness::of(actual, &[], "end-of-line");
    harness.job.model = model(stated);
    harness.job.channels = Some(vec![0, 1]);
    assert_eq!(harness.expect(Verdict::Fail).trims, []);
}

#[rstest]
fn a_single_point_still_tells_channels_apart(
    #[values("wj34-a4", "sy-ad08-u2")] id: &str,
    #[values(Swapped, Bridged)] defect: Defect,
) {
    assert!(
        failed_checks(
            &Harness::of(id, &[FactoryCalibrated, defect], SPOT_CHECK).expect(Verdict::Fail)
        )
        .contains(&"identity")
    );
}

#[rstest]
#[case("guard-band", Verdict::Inconclusive)]
#[case("simple", Verdict::Pass)]
fn a_point_just_inside_its_limit(#[case] rule: &str, #[case] verdict: Verdict) {
    let harness = Harness::of(
        "iso-da-o5",
        &[FactoryCalibrated],
        &format!("decision = '{rule}'\n{SPOT_CHECK}"),
    );
    let seen = harness.expect(Verdict::Pass).measurements.remove(0);
    harness.change(|world| {
        world.units[0].drift(
            0,
            0.0,
            (seen.tolerance - seen.uncertainty / 2.0 - seen.error) / 10.0,
        )
    });
    harness.expect(verdict);
}

#[test]
fn the_audit_finds_a_stuck_bit_and_measures_a_bow() {
    let record = Harness::of(
        "iso-da-o5",
        &[FactoryCalibrated, StuckBit],
        "accuracy-audit",
    )
    .expect(Verdict::Fail);
    assert!(
        record.sweeps[0].not_monotonic_at.is_empty()
            && !record.sweeps[1].not_monotonic_at.is_empty()
    );
    assert!(
        record
            .measurements
            .iter()
            .all(|row| row.channel == 1 || row.decision == Decision::Pass)
    );
    let record =
        Harness::of("iso-da-o5", &[FactoryCalibrated, Bow], "accuracy-audit").expect(Verdict::Fail);
    assert!(
        (record.sweeps[1].linearity_end_point - 0.05).abs() < 0.003,
        "{:?}",
        record.sweeps[1]
    );
}

#[test]
fn an_inputs_coefficients_are_on_record_before_and_after() {
    let record = Harness::of("sy-ad08-u2", &[], "end-of-line").expect(Verdict::Pass);
    assert_eq!(record.coefficients_before.len(), 8);
    assert!(
        record
            .coefficients_before
            .iter()
            .zip(&record.coefficients_after)
            .all(|(before, after)| before.zero != after.zero)
    );
}

#[test]
fn an_input_that_ignores_its_mask_is_still_read_fresh() {
    calibrates(&Harness::of("sy-ad08-a4", &[IgnoresMask], "end-of-line"));
}

#[rstest]
fn with_no_switch_or_supply_the_operator_does_their_work(
    #[values("iso-da-o1", "sy-ad08-u1")] id: &str,
) {
    let mut harness = Harness::new(
        Setup {
            has_switch: false,
            has_supply: false,
            ..setup(id, &[])
        },
        "end-of-line",
    );
    assert!(harness.refusal().contains("--channels 0"));
    harness.set_operator(|prompt, world| {
        match prompt.key.unwrap() {
            "power-off" => world.units[0].power(None),
            "power-on" => world.units[0].power(Some((false, false))),
            _ => world.leads_on = prompt.values["channel"].parse().unwrap(),
        }
        Answer::Yes
    });
    calibrates(&harness);
}

#[test]
fn a_power_cycle_that_did_not_happen_proves_nothing() {
    let mut harness = Harness::new(
        Setup {
            has_supply: false,
            ..setup("iso-da-o1", &[ForgetsTrim])
        },
        "end-of-line",
    );
    harness.set_operator(|_, _| Answer::Yes);
    assert!(
        harness
            .expect(Verdict::Error)
            .reason
            .unwrap()
            .contains("still answers")
    );
}

#[test]
fn a_coarse_bench_is_refused_and_a_fair_one_is_warned_of() {
    let direct = |meter| {
        Harness::new(
            Setup {
                meter: demo::meter(meter).unwrap(),
                has_shunts: false,
                ..setup("iso-da-o1", &[FactoryCalibrated])
            },
            SPOT_CHECK,
        )
    };
    let refusal = direct("k2000").refusal();
    assert!(
        refusal.contains("20.000 mA") && refusal.contains("±0.04 mA") && refusal.contains("shunt"),
        "{refusal}"
    );
    assert!(
        direct("34461a")
            .expect(Verdict::Pass)
            .warnings
            .iter()
            .any(|warning| warning.contains("only 2."))
    );
}

#[test]
fn the_stated_uncertainty_covers_the_true_error_95_times_in_100() {
    let models = [
        "iso-da-o1",
        "iso-da-o10",
        "iso-da-o6",
        "wj34-u3",
        "wj34-a5",
        "sy-ad08-u2",
        "sy-ad08-a7",
    ];
    let meters = ["sdm3055", "34461a", "k2000", "34465a", "8808a", "sdm3055"];
    // Covered and all, for each rate of the meters.
    let mut counts: std::collections::BTreeMap<String, (usize, usize)> = Default::default();
    for seed in 0..210 {
        let setup = Setup::new(
            model(models[seed % models.len()]),
            demo::meter(meters[seed % meters.len()]).unwrap(),
            seed as u64,
        );
        let mut harness = Harness::new(
            Setup {
                defects: vec![vec![FactoryCalibrated]],
                ..setup
            },
            "incoming-inspection",
        );
        harness.job.channels = Some(vec![0]);
        for row in harness.run()[0].rows(Phase::AsFound) {
            let rate = row.meter.split_once("range, ").unwrap().1;
            let (covered, all) = counts.entry(rate.to_owned()).or_default();
            let truth = harness.world().units[0].true_error(0, row.nominal);
            *covered += usize::from((row.error - truth).abs() <= row.uncertainty);
            *all += 1;
        }
    }
    for (rate, (covered, all)) in &counts {
        println!("{rate}: {covered} of {all} covered");
        assert!(100 * covered >= 95 * all, "{rate}: {covered} of {all}");
    }
    assert!(counts["1 PLC, compared with 10 PLC"].1 > 500 && counts["10 PLC"].1 > 200);
}

#[test]
fn a_dead_channel_does_not_vouch_for_the_range() {
    let mut harness = Harness::new(
        Setup {
            has_switch: false,
            ..setup("iso-da-o2", &[])
        },
        &format!("{SPOT_CHECK}[[step]]\ndo = 'calibrate'"),
    );
    harness.change(|world| world.units[0].drift(0, -2.0, 0.0));
    harness.job.model = model("iso-da-o1");
    harness.set_operator(|prompt, world| {
        world.leads_on = prompt.values["channel"].parse().unwrap();
        Answer::Yes
    });
    assert_eq!(harness.expect(Verdict::Fail).trims, []);
}

#[test]
fn points_that_were_given_up_as_unsteady_fail_by_themselves() {
    let record =
        Harness::of("wj34-a4", &[FactoryCalibrated, Unstable], SPOT_CHECK).expect(Verdict::Fail);
    assert!(failed_checks(&record).contains(&"stability"));
}

#[rstest]
#[case("iso-da-o5", "iso-da-o4")]
#[case("iso-da-o4", "iso-da-o1")]
#[case("iso-da-o1", "iso-da-o4")]
#[case("wj34-u2", "wj34-u1")]
fn a_unit_that_ignores_other_digits_fails_as_another_model(
    #[case] actual: &str,
    #[case] stated: &str,
) {
    let mut harness = Harness::new(
        Setup {
            has_supply: false,
            ..setup(actual, &[StrictDigits])
        },
        "end-of-line",
    );
    harness.job.model = model(stated);
    let record = harness.expect(Verdict::Fail);
    assert_eq!(
        (failed_checks(&record), record.trims.len()),
        (vec!["model"], 0)
    );
    assert_eq!(record.ending.unwrap().teardown, []);
}

#[rstest]
#[case(1, Verdict::Inconclusive, "skipped the step")]
#[case(usize::MAX, Verdict::Error, "not on again")]
fn power_that_was_left_off_is_asked_for_once_more(
    #[case] refusals: usize,
    #[case] verdict: Verdict,
    #[case] words: &str,
) {
    let by_hand = Setup {
        has_supply: false,
        ..setup("iso-da-o1", &[FactoryCalibrated])
    };
    let mut harness = Harness::new(
        by_hand,
        &format!("{SPOT_CHECK}[[step]]\ndo = 'cycle-power'"),
    );
    let asked = std::rc::Rc::new(std::cell::Cell::new(0));
    let count = asked.clone();
    harness.set_operator(move |prompt, world| {
        let is_on = prompt.key == Some("power-on");
        if is_on && count.replace(count.get() + 1) < refusals {
            return Answer::Skip;
        }
        world.units[0].power(is_on.then_some((false, false)));
        Answer::Yes
    });
    let record = harness.expect(verdict);
    assert!(
        asked.get() == 2 && record.seconds() < 15.0,
        "{} times in {} s",
        asked.get(),
        record.seconds()
    );
    assert!(record.reason.unwrap().contains(words));
}
