//! How busy the meter is while six sites of a console start and end at different times.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use zerospan::simulator::Simulation;

use crate::cycle::PROCEDURE;
use crate::program::{Outcome, bench, peak_mebibytes};

const SITES: usize = 6;
/// The time between the first starts of two sites.
const STAGGER: Duration = Duration::from_millis(900);
/// How many units are started after the first six. Each takes the site that has just become free.
const LATER_UNITS: usize = 12;

/// Measures from the sixth start to the last. Some channel waits for the meter all that time.
pub fn run(folder: &Path) -> Outcome {
    fs::write(folder.join("cycle.toml"), PROCEDURE)?;
    for meter in ["34461a", "sdm3055"] {
        let simulation = bench(folder, "iso-da-o1", meter, SITES)?;
        let mut console = Command::new(env!("CARGO_BIN_EXE_zerospan"))
            .args("serve --bench bench.toml --listen 127.0.0.1:0 --procedure cycle.toml".split(' '))
            .current_dir(folder)
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()?;
        let mut printed = BufReader::new(console.stdout.take().ok_or("no output")?);
        let mut first_line = String::new();
        printed.read_line(&mut first_line)?;
        let busy = match first_line.split('/').nth(2) {
            Some(host) => busy_share(&format!("http://{host}/api/v1"), &simulation),
            None => Err(format!("the console printed `{first_line}`").into()),
        };
        let mebibytes = peak_mebibytes(console.id()).unwrap_or_default();
        console.kill()?;
        console.wait()?;
        println!(
            "{SITES} staggered sites on a {meter}: the meter and its switch are busy {:.1} % of \
             the time; the console takes {mebibytes:.1} MiB",
            100.0 * busy?
        );
    }
    Ok(())
}

fn busy_share(api: &str, simulation: &Simulation) -> Outcome<f64> {
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    let start = |site: usize, unit: usize| -> Outcome {
        simulation.world.lock().insert_new_unit(site, &[]);
        let serial = format!("SN-{unit}");
        let body = json!({"procedure": "cycle-time", "model": "iso-da-o1", "serial": serial});
        agent
            .post(format!("{api}/sites/{}/runs", site + 1))
            .content_type("application/json")
            .send(body.to_string())?;
        Ok(())
    };
    let free_sites = || -> Outcome<Vec<usize>> {
        std::thread::sleep(Duration::from_millis(100));
        let text = agent
            .get(format!("{api}/state"))
            .call()?
            .body_mut()
            .read_to_string()?;
        let state: Value = serde_json::from_str(&text)?;
        let mut free = Vec::new();
        for site in (0..SITES).filter(|&site| state["sites"][site]["busy"] == false) {
            if state["sites"][site]["run"]["verdict"] != "pass" {
                return Err(format!("a unit did not pass: {}", state["sites"][site]).into());
            }
            free.push(site);
        }
        Ok(free)
    };
    for site in 0..SITES {
        std::thread::sleep(STAGGER);
        start(site, site)?;
    }
    let since = Instant::now();
    let busy_before = simulation.world.lock().measuring_time();
    let mut started = SITES;
    while started < SITES + LATER_UNITS {
        for site in free_sites()? {
            start(site, started)?;
            started += 1;
        }
    }
    let busy = simulation.world.lock().measuring_time() - busy_before;
    let share = busy.div_duration_f64(since.elapsed());
    while free_sites()?.len() < SITES {}
    Ok(share)
}
