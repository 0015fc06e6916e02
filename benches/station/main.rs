//! Measures the figures of `docs/figures.md`.
//!
//! Name a part, as in `cargo bench -- cycle`: `demo`, `cycle`, `inputs`, `staggered`, `size` or
//! `store`. With no name, all run. They run the release program against the simulator in real time,
//! and read its memory and processor time from Linux's /proc.

mod cycle;
mod program;
mod staggered;

use std::fs;
use std::path::Path;
use std::time::Instant;

use program::{Outcome, bench, cost};
use zerospan::metrology::median;
use zerospan::record::{Event, Filter, Header, Measurement, Store};

fn size(folder: &Path) -> Outcome {
    for intervals in [19, 199] {
        let _simulation = bench(folder, "wj34-a4", "34461a", 1)?;
        fs::write(
            folder.join("size.toml"),
            format!(
                "name = 'size'\n[[step]]\ndo = 'verify'\nintervals = {intervals}\n\
                 formats = ['hex']\ntolerance = '3% fs'"
            ),
        )?;
        println!(
            "{} points: {}",
            12 * (intervals + 1),
            cost(
                folder,
                "run size.toml --bench bench.toml --model wj34-a4 --serial 1"
            )?
        );
    }
    fs::write(folder.join("large.toml"), "# padding\n".repeat(6_000_000))?;
    let start = Instant::now();
    let is_refused = cost(folder, "check large.toml").is_err();
    println!(
        "a file of 60 MB: refused {is_refused}, in {:.3} s",
        start.elapsed().as_secs_f64()
    );
    Ok(())
}

fn store(folder: &Path) -> Outcome {
    cost(folder, "demo --data full")?;
    let store = Store::open(&folder.join("full"))?;
    let record = store.record(&store.runs(&Filter::default())?[0].id.to_string())?;
    let mut random = fastrand::Rng::with_seed(1);
    let mut copy = |number: usize| -> Vec<Event> {
        let lot = Some(format!("L{}", number / 10_000));
        let header = Header {
            id: uuid::Uuid::now_v7(),
            serial: format!("SN-{}", number / 2),
            lot,
            ..record.header.clone()
        };
        // The first lot, which is audited, has its points too.
        let rows = record
            .measurements
            .iter()
            .filter(|row| number < 10_000 && row.format.word() == "engineering");
        let rows = rows.map(|row| {
            Event::Measured(Measurement {
                error: row.error + 0.004 * random.f64(),
                ..row.clone()
            })
        });
        [Event::Started(Box::new(header))]
            .into_iter()
            .chain(rows)
            .chain(record.ending.clone().map(Event::Ended))
            .collect()
    };
    (0..100).try_for_each(|thousand| {
        store.import((1000 * thousand..1000 * (thousand + 1)).map(&mut copy))
    })?;
    drop(store);
    let _simulation = bench(folder, "iso-da-o1", "34461a", 1)?;
    fs::write(
        folder.join("brief.toml"),
        "name = 'brief'\n[[step]]\ndo = 'send'\ncommand = '$01M'\nexpect = '!01ISODA'",
    )?;
    let brief = "run brief.toml --bench bench.toml --model iso-da-o1 --serial new --data";
    for words in [
        "show SN-31415 --data full".to_owned(),
        format!("{brief} empty"),
        format!("{brief} full"),
        "audit --lot L0 --data full".to_owned(),
    ] {
        let times = (0..9)
            .map(|_| Ok(cost(folder, &words)?.seconds))
            .collect::<Outcome<Vec<f64>>>()?;
        println!("{words}: {:.3} s", median(times).unwrap_or_default());
    }
    Ok(())
}

fn demo(folder: &Path) -> Outcome {
    println!("demo: {}", cost(folder, "demo")?);
    println!(
        "accuracy-audit: {}",
        cost(
            folder,
            "demo --procedure accuracy-audit --defect factory-calibrated"
        )?
    );
    Ok(())
}

fn main() -> Outcome {
    let named: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    let parts = [
        ("demo", demo as fn(&Path) -> Outcome),
        ("cycle", cycle::outputs),
        ("inputs", cycle::inputs),
        ("staggered", staggered::run),
        ("size", size),
        ("store", store),
    ];
    parts
        .into_iter()
        .filter(|(name, _)| named.is_empty() || named.iter().any(|word| word == name))
        .try_for_each(|(_, part)| part(tempfile::tempdir()?.path()))
}
