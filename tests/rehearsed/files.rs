//! The files that users write: those that ship, those in the manual, and mistakes.

use std::fs;
use std::path::Path;

use rstest::rstest;
use zerospan::bench::Bench;
use zerospan::input::{Document, FileError};
use zerospan::instruments::MeterModel;
use zerospan::job::demo;
use zerospan::modules::{Catalogue, Family};
use zerospan::procedure::Procedure;
use zerospan::record::Verdict;
use zerospan::simulator::Setup;

use crate::harness::*;

fn load(kind: &str, document: Document) -> Result<(), FileError> {
    match kind {
        "bench" | "benches" => Bench::from_document(document).map(drop),
        "family" | "families" => Family::from_document(&document).map(drop),
        "meter" | "meters" => MeterModel::from_document(&document).map(drop),
        "procedure" | "procedures" => Procedure::from_document(document).map(drop),
        "switch" | "switches" => load_as_definition("switch", &document),
        "source" | "sources" => load_as_definition("source", &document),
        "supply" | "supplies" => load_as_definition("supply", &document),
        other => panic!(
            "{} does not say what kind of file it is: {other}",
            document.name
        ),
    }
}

/// Loads an instrument's file as a bench file would.
fn load_as_definition(role: &str, document: &Document) -> Result<(), FileError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(file.path(), &document.text).unwrap();
    let bench = format!(
        "[meter]\nresource = 'ASRL1'\n[[site]]\nport = 'COM9'\n\
         [{role}]\nresource = 'ASRL2'\ndefinition = '{}'",
        file.path().display()
    );
    load("bench", Document::new("bench.toml", bench))
}

#[rstest]
#[case("supply", "supplies/dp832", "{volts}", "{volt}", "not known here")]
#[case(
    "supply",
    "supplies/dp832",
    "CURR {amperes}",
    "CURR 3",
    "never use {amperes}"
)]
#[case(
    "supply",
    "supplies/dp832",
    "0.15, 0.005",
    "0, 0",
    "no reading is so exact"
)]
#[case("supply", "supplies/ka3005p", "pause = \"80 ms\"", "", "needs a pause")]
#[case(
    "source",
    "sources/k2400",
    "step = 5e-6 },",
    "step = 0 },",
    "step must be above zero"
)]
#[case(
    "switch",
    "switches/34970a",
    "CLOS (@{routes})",
    "CLOS (@101)",
    "never use {routes}"
)]
fn a_mistake_in_an_instruments_file_is_named(
    #[case] role: &str,
    #[case] name: &str,
    #[case] right: &str,
    #[case] wrong: &str,
    #[case] words: &str,
) {
    let text = fs::read_to_string(format!("fixtures/{name}.toml")).unwrap();
    let error = load(role, Document::new(name, text.replace(right, wrong))).unwrap_err();
    assert!(error.to_string().contains(words), "{error}");
}

#[rstest]
#[case(
    "TCPIP::meter.example::5025::SOCKET",
    "PRLGX-TCPIP::gate::1234::INTFC",
    "address on the bus"
)]
#[case("TCPIP::meter.example::5025::SOCKET", "operator", "only a source")]
#[case(
    "TCPIP::meter.example::5025::SOCKET",
    "modbus-tcp://board:502",
    "only be the switch"
)]
#[case(
    "config_relay = 6",
    "config_relay = 1",
    "ties a strap pin or a load too"
)]
#[case("ka3005p", "ka3006p", "this supply is not known")]
fn a_mistake_in_a_benchs_instruments_is_named(
    #[case] right: &str,
    #[case] wrong: &str,
    #[case] words: &str,
) {
    let text = include_str!("../../fixtures/benches/relay-board.toml").replace(right, wrong);
    let error = load("bench", Document::new("bench.toml", text)).unwrap_err();
    assert!(error.to_string().contains(words), "{error}");
}

#[rstest]
fn every_file_that_ships_is_valid(
    #[values(
        "fixtures/benches",
        "fixtures/families",
        "fixtures/meters",
        "fixtures/sources",
        "fixtures/supplies",
        "fixtures/switches",
        "procedures"
    )]
    folder: &str,
) {
    let paths: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(paths.len() >= 3);
    for path in paths {
        load(
            folder.rsplit('/').next().unwrap(),
            Document::read(&path).unwrap(),
        )
        .unwrap();
    }
}

/// Each TOML example says what it is after its fence, as in "toml bench".
fn examples() -> Vec<(String, Document)> {
    let pages = fs::read_dir("docs")
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .chain([Path::new("README.md").to_owned()]);
    let of_page = |page: std::path::PathBuf| -> Vec<(String, Document)> {
        let text = fs::read_to_string(&page).unwrap();
        let blocks = text
            .split("```toml")
            .skip(1)
            .map(|block| block.split("```").next().unwrap().split_once('\n').unwrap());
        blocks
            .map(|(kind, text)| {
                (
                    kind.trim().to_owned(),
                    Document::new(page.display().to_string(), text),
                )
            })
            .collect()
    };
    pages
        .filter(|page| page.extension().is_some_and(|end| end == "md"))
        .flat_map(of_page)
        .collect()
}

#[test]
fn every_example_in_the_manual_is_valid() {
    assert!(examples().len() >= 4);
    examples()
        .into_iter()
        .for_each(|(kind, document)| load(&kind, document).unwrap());
}

#[test]
fn the_manuals_own_family_and_meter_calibrate_a_unit() {
    let example = |kind: &str| {
        examples()
            .into_iter()
            .find(|example| example.0 == kind && !example.1.name.contains("own-module"))
            .unwrap()
            .1
    };
    let model = Catalogue::with(&[example("family")])
        .unwrap()
        .models()
        .pop()
        .unwrap();
    let meter = MeterModel::from_document(&example("meter")).unwrap();
    let mut harness = Harness::new(Setup::new(model, meter.clone(), 1), "end-of-line");
    let refusal = harness.refusal();
    assert!(
        refusal.contains(meter.identity.as_str()) && refusal.contains("`definition`"),
        "{refusal}"
    );
    harness.job.bench.stated_meter = Some(meter);
    assert!(!harness.expect(Verdict::Pass).trims.is_empty());
}

#[rstest]
#[case("[[step]]\ndo = 'verfy'", "did you mean `verify`?")]
#[case(
    "[[step]]\ndo = 'verify'\npoints = ['50%']\ntolerence = '1% fs'",
    "did you mean `tolerance`?"
)]
#[case("[[step]]\ndo = 'verify'\npoints = ['1,000 mA']", "ambiguous")]
#[case("[[step]]\ndo = 'verify'\npoints = ['5 MV']", "mega")]
#[case("[[step]]\ndo = “verify”", "curly quotes")]
#[case("description = \"C:\\work\"", "single quotes")]
#[case("[[step]]\ndo = 'calibrate'", "no step that judges")]
#[case("[step]\ndo = 'verify'", "double brackets")]
#[case(
    "[[step]]\ndo = 'send'\ncommand = '$0110'\nexpect = '!01'",
    "`calibrate` step"
)]
#[case("[[step]]\ndo = 'ask'\nquestion = 'So?'\nmost = nan", "finite")]
fn a_mistake_in_a_procedure_gets_its_remedy(#[case] text: &str, #[case] expected: &str) {
    let error =
        Procedure::from_document(Document::new("test.toml", format!("name = 'test'\n{text}")))
            .unwrap_err();
    assert!(format!("{error:?}").contains(expected), "{error:?}");
}

#[rstest]
#[case("2099-12-31", "2020-03-01", "was due on 2020-03-01")]
#[case(
    "supply_volts = 24",
    "supply_volts = 5",
    "outside the unit's supply range"
)]
#[case("[101, 102]", "[101, 101]", "named twice")]
#[case("[101, 102]", "[]", "no route for channel 0")]
#[case("shunt_ohms = [", "shunt_ohms = [500, ", "at most 350")]
fn a_bench_that_does_not_fit_is_refused(
    #[case] from: &str,
    #[case] to: &str,
    #[case] expected: &str,
) {
    let mut harness = Harness::of("iso-da-o1", &[], "end-of-line");
    harness.job.bench = demo::bench_of(&harness.job.bench.document.text.replace(from, to)).unwrap();
    assert!(
        harness.refusal().contains(expected),
        "{}",
        harness.refusal()
    );
}

#[test]
fn a_meter_that_is_nearly_due_is_warned_of() {
    let mut harness = Harness::of("iso-da-o1", &[], "end-of-line");
    harness.job.bench.file.meter.calibration_due = Some(zerospan::input::Day::today());
    assert!(harness.expect(Verdict::Pass).warnings[0].contains("due soon"));
}
