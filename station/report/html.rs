//! Self-contained HTML pages, and the report of one run.

use askama::Template;

use super::table::{Table, Tone};
use super::{ReportError, adjustment, data_sheet, drift, error_chart, facts, results};
use crate::input::printable;
use crate::record::Record;

/// The style sheet that the reports and the console share.
pub const STYLE: &str = include_str!("../../reports/style.css");

/// One part of a page.
pub(super) enum Block {
    Heading(String),
    Text(String),
    Cautions(Vec<String>),
    Table(Table),
    /// A table that is collapsed until it is clicked.
    Folded(Table),
    SideBySide(Vec<Table>),
    /// A chart. It is inserted without escaping, so it must never hold users' text.
    Svg(String),
}

/// A page with a header, blocks of content and a footer.
#[derive(Template)]
#[template(path = "page.html")]
pub(super) struct Page {
    pub title: String,
    pub subtitle: String,
    pub is_simulated: bool,
    /// The verdict beside the title.
    pub badge: Option<(String, Tone)>,
    pub blocks: Vec<Block>,
    pub footer: String,
}

impl Page {
    /// Renders the page, leaving out empty tables. `file` names the page in an error.
    pub fn finish(mut self, file: &'static str) -> Result<Vec<u8>, ReportError> {
        self.blocks.retain(|block| match block {
            Block::Table(table) | Block::Folded(table) => !table.rows.is_empty(),
            Block::Cautions(sentences) => !sentences.is_empty(),
            _ => true,
        });
        self.render()
            .map(String::into_bytes)
            .map_err(|error| ReportError::render(file, error))
    }
}

/// Returns `report.html` for a run.
pub(super) fn report(record: &Record) -> Result<Vec<u8>, ReportError> {
    let header = &record.header;
    let remedy = record
        .ending
        .as_ref()
        .and_then(|ending| ending.problem.as_ref()?.remedy.as_ref());
    let mut blocks = Vec::new();
    if let Some(reason) = &record.reason {
        blocks.push(Block::Text(printable(&remedy.map_or_else(
            || format!("Reason: {reason}."),
            |remedy| format!("Reason: {reason}. What to do: {remedy}."),
        ))));
    }
    blocks.extend([
        Block::Table(data_sheet::table(record)),
        Block::Cautions(facts::cautions(record)),
        Block::SideBySide(vec![facts::unit(record), facts::run(record)]),
    ]);
    blocks.extend([
        Block::Table(results::failed_checks(record)),
        Block::Table(results::observations(record)),
        Block::Table(results::channels(record)),
    ]);
    blocks.extend(adjustment::remarks(record).into_iter().map(Block::Text));
    blocks.push(Block::Table(drift::table(record)));
    for chart in drift::charts(record)
        .into_iter()
        .chain(error_chart::errors_by_range(record))
    {
        blocks.push(Block::Svg(chart.svg()?));
    }
    blocks.push(Block::Text(format!(
        "Whiskers show the expanded uncertainty U (k = 2, about 95 %). {}",
        header.procedure.decision.statement()
    )));
    blocks.push(Block::Table(results::sweeps(record)));
    for chart in error_chart::sweeps_by_range(record) {
        blocks.push(Block::Svg(chart.svg()?));
    }
    blocks.extend(
        [
            results::budget(record),
            facts::steps(record),
            facts::equipment(record),
            facts::bench_checks(record),
            facts::faults(record),
            facts::time(record),
        ]
        .map(Block::Table),
    );
    blocks.extend(facts::programs(record).into_iter().map(Block::Table));
    blocks.extend(record.notes.iter().map(|note| Block::Text(printable(note))));
    blocks.extend(results::points(record).into_iter().map(Block::Folded));
    let checks = record.checks.iter().filter(|check| !check.is_observation());
    blocks.extend(
        [
            results::checks("Checks", checks),
            adjustment::trims(record),
            results::coefficients(record),
            results::rules(record),
        ]
        .map(Block::Folded),
    );
    let verdict = record.verdict.word().to_uppercase();
    let badge = match record.void {
        Some(_) => (format!("{verdict} (VOID)"), Tone::Doubtful),
        None => (verdict, record.verdict.into()),
    };
    let page = Page {
        title: printable(&header.serial),
        subtitle: printable(&format!(
            "{} · {}",
            facts::description(record),
            header.procedure.name
        )),
        is_simulated: header.simulated,
        badge: Some(badge),
        blocks,
        footer: format!(
            "The results hold for this unit only. Zerospan {}, run {}.",
            header.program_version, header.id
        ),
    };
    page.finish("report.html")
}
