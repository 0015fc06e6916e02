//! Trying each part of a bench, without a run.
//!
//! `instruments` tries what needs no unit, `climate` the chamber and the room, and
//! `sites` asks each site's unit whether it is there.
//! No unit is changed. This folder may use what `job` may use.

mod climate;
mod findings;
mod instruments;
mod sites;

use self::findings::Findings;
pub use self::findings::{Diagnosis, Health};
use self::instruments::Instruments;
use super::Refusal;
use crate::bench::{Bench, BenchLock};
use crate::links::Links;
use crate::modules::Model;

/// Tries each part of the bench. With a `model`, it also gives each site's TUR for that model.
pub async fn examine(
    bench: &Bench,
    model: Option<&Model>,
    links: &Links,
) -> Result<Vec<Diagnosis>, Refusal> {
    let _lock = BenchLock::take(bench.resources(), "the bench's check")?;
    let mut findings = Findings::default();
    let mut instruments = Instruments::examine(bench, links, &mut findings).await;
    climate::examine(bench, links, &mut findings).await;
    for (index, site) in bench.file.sites.iter().enumerate() {
        let part = format!("site {}", index + 1);
        let examination = sites::Examination {
            part: &part,
            bench,
            site,
            model,
            links,
        };
        examination.run(&mut instruments, &mut findings).await;
    }
    instruments.close().await;
    Ok(findings.into_diagnoses())
}
