//! The PDF certificate, with the content that ISO/IEC 17025 requires.
//!
//! This file chooses the content, `paper` lays it out, `fonts` finds the fonts, and `print` writes
//! the PDF. This folder may use the rest of `report`, and what `report` may use.

mod fonts;
mod paper;
mod print;

use self::fonts::Fonts;
use self::paper::Paper;
use super::facts::{self, SIMULATED, certifies, stated};
use super::{ReportError, Table, Tone, adjustment, drift, error_chart, results};
use crate::input::printable;
use crate::messages::message;
use crate::record::{Header, Record, Verdict};

/// Returns a warning if the certificate has no font for some characters in this run's names.
pub fn font_warning(header: &Header) -> Option<String> {
    let names = serde_json::to_string(&Header {
        bench_text: String::new(),
        ..header.clone()
    })
    .ok()?;
    let own_text = serde_json::to_string(&header.procedure.text).ok()?;
    Fonts::for_text(
        &names.replace(&own_text, ""),
        header.circumstances.font.as_deref(),
    )
    .warning()
}

/// Returns the statements that the PDF and the digital certificate share. The first is the verdict.
pub(super) fn statements(record: &Record) -> Vec<String> {
    let reason = record.reason.as_deref().unwrap_or("the run has not ended");
    let verdict = match record.verdict {
        Verdict::Pass if certifies(record) && !record.has_every_channel() => {
            message!("statement-some-channels").to_string()
        }
        Verdict::Pass if certifies(record) => {
            "The unit conforms: every judged point is within the limit given beside it, \
             and every check passed."
                .to_owned()
        }
        _ if record.void.is_some() => message!("statement-void").to_string(),
        Verdict::Pass if record.header.golden.is_some() => message!("statement-golden").to_string(),
        Verdict::Pass if record.has_wide_tolerance() => {
            message!("statement-wide-tolerance").to_string()
        }
        Verdict::Pass if record.header.simulated => "The simulated unit passed.".to_owned(),
        Verdict::Pass => "Every check passed, but the unit was not measured against a limit \
             in the state in which it was left."
            .to_owned(),
        Verdict::Fail => format!("The unit does not conform: {reason}."),
        Verdict::Inconclusive => {
            format!("Conformity could be neither shown nor ruled out: {reason}.")
        }
        Verdict::Error | Verdict::Aborted | Verdict::Running => {
            format!("The run gave no verdict on the unit: {reason}.")
        }
    };
    let disclaimer = if certifies(record) {
        ""
    } else {
        " This is not a certificate of conformity."
    };
    let simulated = if record.header.simulated {
        format!("{SIMULATED} ")
    } else {
        String::new()
    };
    let sentences = [
        format!("{simulated}{verdict}{disclaimer}"),
        format!(
            "Decision rule. {}",
            record.header.procedure.decision.statement()
        ),
        "Each uncertainty U is the combined standard uncertainty times k = 2, \
         for a coverage of about 95 %."
            .to_owned(),
        "The results hold only for the unit named here, as it was when it was measured. \
         No result comes from an external provider."
            .to_owned(),
    ];
    sentences.map(|sentence| printable(&sentence)).to_vec()
}

fn parties(record: &Record) -> Table {
    let header = &record.header;
    let laboratory = &header.circumstances.laboratory;
    let customer = &header.circumstances.customer;
    let mut table = Table::new("Laboratory and customer", &[]);
    let joined = |parts: [&Option<String>; 3]| {
        Some(
            parts
                .into_iter()
                .flatten()
                .cloned()
                .collect::<Vec<String>>()
                .join(", "),
        )
        .filter(|text| !text.is_empty())
    };
    let date = |moment: jiff::Timestamp| header.local(moment).date();
    table.add_pair(
        "Laboratory",
        stated(joined([
            &laboratory.name,
            &laboratory.address,
            &laboratory.country,
        ])),
    );
    table.add_pair(
        "Place of work",
        stated(laboratory.place.as_ref().or(laboratory.address.as_ref())),
    );
    table.add_pair(
        "Customer",
        stated(joined([&customer.name, &customer.contact, &None])),
    );
    table.add_pair("Date of calibration", date(header.started));
    table.add_pair(
        "Date of issue",
        stated(record.ending.as_ref().map(|ending| date(ending.at))),
    );
    table.add_pair("Authorised by", stated(laboratory.authorised_by.as_ref()));
    table
}

fn method(record: &Record) -> String {
    let header = &record.header;
    let how = match header.unit.kind {
        crate::modules::Kind::Output => "Each output was set by command and read by the meter",
        crate::modules::Kind::Input => {
            "A source drove each input, and the unit's reading was compared with the meter's"
        }
    };
    let shunts = if header.shunts.is_empty() {
        ""
    } else {
        ", as the voltage across a shunt"
    };
    let trims = if record.trims.is_empty() {
        adjustment::NONE
    } else {
        "Offset and gain were adjusted on the channels marked as trimmed."
    };
    let trims = [vec![trims.to_owned()], adjustment::remarks(record)]
        .concat()
        .join(" ");
    let about = header.procedure.description.as_deref().unwrap_or_default();
    printable(&format!(
        "Procedure {} of Zerospan {}. {about} {how}{shunts}. {trims}",
        header.procedure.name, header.program_version
    ))
}

/// Returns `certificate.pdf` for a run.
pub(super) fn certificate(record: &Record) -> Result<Vec<u8>, ReportError> {
    let header = &record.header;
    let statements = statements(record);
    let cautions = facts::cautions(record);
    let front = [parties(record), facts::unit(record), facts::run(record)];
    let summary = [
        results::failed_checks(record),
        results::channels(record),
        results::sweeps(record),
        drift::table(record),
    ];
    let method = method(record);
    let middle = [
        facts::steps(record),
        facts::equipment(record),
        facts::bench_checks(record),
    ];
    let points = results::points(record);
    let tables = front.iter().chain(&summary).chain(&middle).chain(&points);
    let cells = tables.flat_map(|table| {
        table
            .rows
            .iter()
            .flat_map(|row| &row.cells)
            .chain([&table.title])
            .chain(&table.note)
    });
    let all_text: String = cells
        .chain(&statements)
        .chain(&cautions)
        .chain([&method])
        .flat_map(|text| text.chars())
        .filter(|c| !c.is_ascii())
        .collect();
    let fonts = Fonts::for_text(&all_text, header.circumstances.font.as_deref());

    let title = if certifies(record) {
        "Calibration certificate"
    } else {
        "Test record"
    };
    let mut paper = Paper::new(&fonts);
    paper.title(title, &format!("No. {}", header.id));
    let tone = if header.simulated || record.void.is_some() {
        Tone::Doubtful
    } else {
        record.verdict.into()
    };
    paper.banner(
        &format!(
            "{}{}",
            record.verdict.word().to_uppercase(),
            match (record.void.is_some(), header.simulated) {
                (true, _) => " (VOID)",
                (_, true) => " (SIMULATED)",
                _ => "",
            }
        ),
        &statements[0],
        tone,
    );
    let omissions = facts::omissions(record);
    omissions.iter().for_each(|text| paper.paragraph(text));
    front
        .iter()
        .chain(&summary)
        .for_each(|table| paper.table(table));
    for chart in error_chart::errors_by_range(record)
        .into_iter()
        .filter(|_| !record.measurements.is_empty())
        .chain(error_chart::sweeps_by_range(record))
        .chain(drift::charts(record))
    {
        paper.chart(chart.svg()?, chart.size());
    }
    paper.heading("Method and statements");
    [method]
        .iter()
        .chain(&statements[1..])
        .chain(&cautions[omissions.len()..])
        .chain(
            &fonts
                .warning()
                .filter(|warning| !cautions.contains(warning)),
        )
        .for_each(|text| paper.paragraph(text));
    middle
        .iter()
        .chain([&results::budget(record)])
        .chain(&points)
        .for_each(|table| paper.table(table));
    paper.end(&format!("End of the {}", title.to_lowercase()));
    let mark = match (header.simulated, certifies(record)) {
        (true, _) => "SIMULATED. Not a certificate of conformity",
        (_, false) => "Not a certificate of conformity",
        _ => "",
    };
    print::print(
        &paper.with_margins(&format!("{title} no. {}", header.id), mark),
        &fonts,
        &format!("{title} {}", printable(&header.serial)),
    )
}
