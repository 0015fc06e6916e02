//! The table `[data_sheet]`: what a family's data sheet promises besides its accuracy.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::input::{At, Document, FileError, Label};
use crate::metrology::drift::REFERENCE_CELSIUS;
use crate::metrology::{Celsius, Ohms, Quantity};

/// The figures of a data sheet. A step that needs one which is left out cannot be done.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct DataSheet {
    /// The greatest drift, in ppm of full scale for each kelvin.
    pub most_drift_ppm: Option<At<f64>>,
    /// The typical drift of the offset for each kelvin: a current, a voltage or both.
    pub offset_drift: Vec<Quantity>,
    /// The lowest and the highest temperature at which it works.
    pub operating: Option<At<[Celsius; 2]>>,
    /// The largest resistance that a current output drives.
    pub load_ohms: Option<Ohms>,
    /// The largest current that a voltage output gives.
    pub load_current: Option<Quantity>,
    /// The conversions that an input module makes in a second.
    pub conversions_per_second: Option<At<f64>>,
    /// The resistance of a current input, by the range's code.
    pub input_ohms: BTreeMap<String, At<Ohms>>,
    /// The least resistance of a voltage input.
    pub least_input_ohms: Option<Ohms>,
    /// The lines that only other equipment can prove.
    pub other: Vec<OtherLine>,
}

/// A line of the data sheet that this station cannot test.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct OtherLine {
    /// What it is about, such as "Isolation".
    pub line: Label,
    pub claim: Label,
    /// The equipment that can test it.
    pub needs: Label,
}

impl DataSheet {
    /// Refuses figures that no module has. `is_range` says whether the family has a range's code.
    pub(super) fn validate(
        &self,
        document: &Document,
        is_range: impl Fn(&str) -> bool,
    ) -> Result<(), FileError> {
        let figures = [
            (&self.most_drift_ppm, 0.01..=1000.0),
            (&self.conversions_per_second, 0.1..=10_000.0),
        ];
        for (figure, allowed) in figures {
            if let Some(figure) = figure.as_ref().filter(|at| !allowed.contains(&at.value)) {
                let remedy = format!("give {} to {}", allowed.start(), allowed.end());
                return Err(document.error(&figure.place, "this is out of bounds", remedy));
            }
        }
        if let Some(ends) = &self.operating
            && !(ends[0].0..=ends[1].0).contains(&REFERENCE_CELSIUS)
        {
            let remedy = "give the lowest temperature first, like [\"-25 °C\", \"70 °C\"]";
            return Err(document.error(&ends.place, "this range does not hold 25 °C", remedy));
        }
        match self.input_ohms.iter().find(|(code, _)| !is_range(code)) {
            Some((code, ohms)) => Err(document.error(
                &ohms.place,
                format_args!("the range `{code}` is not under [ranges]"),
                "add it there, or correct the code",
            )),
            None => Ok(()),
        }
    }
}
