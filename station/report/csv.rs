//! CSV files that a spreadsheet opens correctly, and in which users' text never becomes a formula.

use super::ReportError;
use crate::input::printable;
use crate::metrology::rounding::plain;
use crate::record::{CsvStyle, Record, Summary};

/// Without this mark, Excel reads the file in the local code page and not as UTF-8.
const BYTE_ORDER_MARK: &str = "\u{FEFF}";

/// One value of a CSV file. Only numbers follow the decimal separator of the style.
pub(super) enum Cell {
    Text(String),
    Number(f64),
}

impl Cell {
    /// Makes a cell of text.
    pub(super) fn text(value: impl ToString) -> Self {
        Self::Text(value.to_string())
    }

    /// Makes a cell of text that is empty for `None`.
    pub(super) fn optional(value: Option<impl ToString>) -> Self {
        Self::Text(value.map(|value| value.to_string()).unwrap_or_default())
    }

    fn format(self, style: CsvStyle) -> String {
        match self {
            Self::Number(number) if style == CsvStyle::Semicolon => plain(number).replace('.', ","),
            Self::Number(number) => plain(number),
            Self::Text(text) => {
                let is_formula = crate::input::tidy(&text).starts_with(['=', '+', '-', '@']);
                format!("{}{}", if is_formula { "'" } else { "" }, printable(&text))
            }
        }
    }
}

/// Returns a CSV file. `header` has the column names, separated by spaces.
pub(super) fn sheet(
    style: CsvStyle,
    header: &str,
    rows: impl Iterator<Item = Vec<Cell>>,
) -> Result<Vec<u8>, ReportError> {
    let failed = |error: csv::Error| ReportError::render("a CSV file", error);
    let mut builder = csv::WriterBuilder::new();
    builder
        .delimiter(if style == CsvStyle::Semicolon {
            b';'
        } else {
            b','
        })
        .terminator(csv::Terminator::CRLF);
    let mut writer = builder.from_writer(BYTE_ORDER_MARK.as_bytes().to_vec());
    writer
        .write_record(header.split_whitespace())
        .map_err(failed)?;
    for row in rows {
        writer
            .write_record(row.into_iter().map(|cell| cell.format(style)))
            .map_err(failed)?;
    }
    writer
        .into_inner()
        .map_err(|error| failed(error.into_error().into()))
}

/// Returns `measurements.csv`, with a row for each measured point.
pub(super) fn measurements_csv(record: &Record) -> Result<Vec<u8>, ReportError> {
    let header = &record.header;
    let columns = "step channel format nominal measured error tolerance uncertainty unit tur \
                   decision judged point direction seconds serial model lot operator simulated run \
                   others range";
    // Only a run with such points has these columns.
    let has_conditions = record
        .measurements
        .iter()
        .any(|row| row.loaded || row.chamber.is_some());
    let columns = format!(
        "{columns} {}",
        if has_conditions { "loaded celsius" } else { "" }
    );
    let rows = record.measurements.iter().map(|row| {
        let code = row.range.as_deref();
        let mut cells = vec![
            Cell::text(&row.step),
            Cell::text(row.channel),
            Cell::text(row.format),
        ];
        cells.extend(
            [
                row.nominal,
                row.measured,
                row.error,
                row.tolerance,
                row.uncertainty,
            ]
            .map(Cell::Number),
        );
        cells.extend([
            Cell::text(header.unit.range_of(code).unit),
            Cell::Number(row.tur),
            Cell::text(row.decision),
            Cell::text(row.judged),
        ]);
        cells.extend([
            Cell::text(row.point),
            Cell::optional(row.direction),
            Cell::Number(row.seconds),
            Cell::text(&header.serial),
        ]);
        cells.extend([
            Cell::text(&header.model),
            Cell::optional(header.lot.as_ref()),
            Cell::optional(header.operator.as_ref()),
        ]);
        cells.extend([
            Cell::text(header.simulated),
            Cell::text(header.id),
            Cell::optional(row.others),
            Cell::text(header.range_code(code)),
        ]);
        if has_conditions {
            let celsius = row
                .chamber
                .map(|chamber| (100.0 * chamber.celsius).round() / 100.0);
            cells.push(Cell::text(row.loaded));
            cells.push(celsius.map_or_else(|| Cell::text(""), Cell::Number));
        }
        cells
    });
    sheet(header.circumstances.csv, &columns, rows)
}

/// The names of the columns that [`run_cells`] fills.
pub(super) const RUN_COLUMNS: &str = "id started serial model procedure verdict cause reason \
    lot operator release bench site meter_serial simulated seconds";

/// Returns the cells that describe one run.
pub(super) fn run_cells(run: &Summary) -> Vec<Cell> {
    let mut cells = vec![Cell::text(run.id), Cell::text(run.started_text())];
    cells.extend(
        [
            &run.serial,
            &run.model,
            &run.procedure,
            &run.verdict.to_string(),
        ]
        .map(Cell::text),
    );
    cells.extend(
        [
            &run.cause,
            &run.reason,
            &run.lot,
            &run.operator,
            &run.release,
        ]
        .map(|text| Cell::optional(text.as_ref())),
    );
    cells.extend([
        Cell::text(&run.bench),
        Cell::text(run.site),
        Cell::optional(run.meter_serial.as_ref()),
        Cell::text(run.simulated),
    ]);
    cells.push(Cell::Number((run.seconds * 100.0).round() / 100.0));
    cells
}

/// Returns a CSV file with a row for each run.
pub fn runs_csv(runs: &[Summary], style: CsvStyle) -> Result<Vec<u8>, ReportError> {
    let cells = |run: &Summary| {
        let mut cells = run_cells(run);
        cells.extend([
            Cell::text(run.skipped.join(", ")),
            Cell::text(run.coverage),
            Cell::text(&run.procedure_digest),
            Cell::optional(run.void.as_ref().map(|void| &void.reason)),
            Cell::text(run.golden.is_some()),
        ]);
        cells
    };
    let columns = format!("{RUN_COLUMNS} skipped coverage procedure_digest void golden");
    sheet(style, &columns, runs.iter().map(cells))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_and_numbers_follow_the_locale() {
        let row = vec![
            Cell::text("=1+1"),
            Cell::text("＠a"),
            Cell::text("Zoë; 二"),
            Cell::Number(-0.5),
        ];
        let bytes = sheet(CsvStyle::Semicolon, "a b c d", [row].into_iter()).unwrap();
        assert_eq!(
            String::from_utf8(bytes).unwrap(),
            "\u{FEFF}a;b;c;d\r\n'=1+1;'＠a;\"Zoë; 二\";-0,5\r\n"
        );
    }
}
