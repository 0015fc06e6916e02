//! What a run in a chamber leaves behind: its report, and the chamber after a kill.

use nix::sys::signal::Signal;
use zerospan::simulator::{ChamberKind, Defect, Setup, Simulation};

use crate::workdir::*;

fn in_chamber(defects: &[Defect]) -> (Workdir, Simulation) {
    Workdir::with(Setup {
        chamber: Some(ChamberKind::WatlowF4t),
        ..setup("iso-da-o5", defects)
    })
}

#[test]
fn the_report_says_what_was_proved_and_what_the_rest_needs() {
    let (workdir, _bench) = in_chamber(&[Defect::FactoryCalibrated, Defect::Drifts]);
    workdir
        .call(&run("temperature-drift", "iso-da-o5", "--serial 1"))
        .expect(1);
    let folder = workdir.folder_of(&workdir.runs()[0]);
    let page = workdir.read(folder.join("report.html"));
    let line = |name: &str| {
        let (_, rest) = page.split_once(&format!(">{name}<")).unwrap();
        rest.split_once("</tr>").unwrap().0
    };
    assert!(page.find("Data sheet") < page.find("Serial number"));
    assert!(line("Accuracy").contains(">pass<"));
    assert!(line("Drift").contains("channel 1, 61.") && line("Drift").contains(">fail<"));
    assert!(line("Operating range").contains("from -25 to 70 °C"));
    assert!(line("Load").contains("10 mA") && line("Load").contains(">not tested<"));
    assert!(line("ESD").contains("Needs an EMC tester."));
    assert!(page.contains("Temperature (°C)"));
    let rows = workdir.read(folder.join("measurements.csv"));
    assert!(rows.contains(",loaded,celsius\r\n") && rows.ends_with(",false,70\r\n"));
}

#[test]
fn after_a_kill_a_run_with_any_data_folder_puts_the_chamber_back() {
    let (workdir, bench) = in_chamber(&[Defect::FactoryCalibrated]);
    let steps = "[[step]]\ndo = 'verify'\npoints = ['50%']\ntemperature = '30 °C'\nsoak = '1 h'";
    workdir.write("soak.toml", format!("name = 'soak'\n{steps}"));
    let mut process = workdir.start(&run("soak.toml", "iso-da-o5", "--serial 1"));
    wait_until(|| !bench.world.lock().chamber.set_points.is_empty());
    process.signal(Signal::SIGKILL);
    process.wait();
    let next = run(
        "incoming-inspection",
        "iso-da-o5",
        "--serial 2 --data other",
    );
    workdir.call(&next).expect(0);
    let set_point = bench.world.lock().chamber.settings().0;
    assert!((set_point - 21.5).abs() < 0.01, "{set_point}");
}

#[test]
fn check_knows_chambers_and_the_steps_that_need_one() {
    let workdir = Workdir::new();
    for id in ["watlow-f4t", "watlow-f4", "espec"] {
        workdir.write(
            "own.toml",
            workdir.call(&format!("list {id}")).expect(0).out,
        );
        let printed = workdir.call("check own.toml").expect(0).out;
        assert!(printed.starts_with("ok: the chamber"), "{printed}");
    }
    workdir
        .call("check temperature-drift --model wj34-u2")
        .expect(0);
}
