//! Rounding for display. Verdicts and data files use the unrounded values.

/// An expanded uncertainty, rounded up to two significant digits.
///
/// Results are rounded to the same decimal place.
#[derive(Debug, Clone, Copy)]
pub struct Precision {
    digits: i128,
    exponent: i32,
}

impl Precision {
    /// Rounds `uncertainty` up to two significant digits.
    pub fn of(uncertainty: f64) -> Self {
        let (digits, exponent) = decimal(uncertainty.abs());
        let dropped = 10i128.pow(SIGNIFICANT - 2);
        match (digits + dropped - 1) / dropped {
            0 => Self {
                digits: 0,
                exponent: -6,
            },
            100 => Self {
                digits: 10,
                exponent: exponent + SIGNIFICANT as i32 - 1,
            },
            digits => Self {
                digits,
                exponent: exponent + SIGNIFICANT as i32 - 2,
            },
        }
    }

    /// Formats the rounded uncertainty.
    pub fn uncertainty(self) -> String {
        write_out(self.digits, self.exponent)
    }

    /// Formats `value` to the uncertainty's last decimal place, with ties rounded to even.
    pub fn value(self, value: f64) -> String {
        let (digits, exponent) = decimal(value.abs());
        let rounded = match self.exponent - exponent {
            ..=-20 => return value.to_string(),
            shift @ ..=0 => digits * 10i128.pow(shift.unsigned_abs()),
            shift @ ..=20 => {
                let unit = 10i128.pow(shift.unsigned_abs());
                let kept = digits / unit;
                let twice_remainder = digits % unit * 2;
                kept + i128::from(
                    twice_remainder > unit || twice_remainder == unit && kept % 2 == 1,
                )
            }
            _ => 0,
        };
        write_out(if value < 0.0 { -rounded } else { rounded }, self.exponent)
    }
}

/// The digits that are kept. They are few enough to drop floating-point noise, so that 0.0027 is
/// not rounded up.
const SIGNIFICANT: u32 = 13;

/// Splits a value into its significant digits and a power of ten.
fn decimal(value: f64) -> (i128, i32) {
    let text = format!("{value:.0$e}", SIGNIFICANT as usize - 1).replace('.', "");
    let (digits, exponent) = text.split_once('e').unwrap_or_default();
    (
        digits.parse().unwrap_or(0),
        exponent.parse().unwrap_or(0) - (SIGNIFICANT as i32 - 1),
    )
}

fn write_out(digits: i128, exponent: i32) -> String {
    let places = exponent.unsigned_abs() as usize;
    if exponent >= 0 {
        return if digits == 0 {
            "0".to_owned()
        } else {
            format!("{digits}{}", "0".repeat(places))
        };
    }
    let padded = format!("{:01$}", digits.abs(), places + 1);
    let (whole, fraction) = padded.split_at(padded.len() - places);
    format!("{}{whole}.{fraction}", if digits < 0 { "-" } else { "" })
}

/// Formats a number without an exponent, a negative zero or floating-point noise.
pub fn plain(value: f64) -> String {
    let text = format!("{value:.12}");
    let text = text.trim_end_matches('0').trim_end_matches('.');
    if text == "-0" {
        "0".to_owned()
    } else {
        text.to_owned()
    }
}

/// Writes a resistance with about three digits, like `49.8 Ω` or `1.25 MΩ`.
pub(crate) fn ohms(value: f64) -> String {
    let (scaled, prefix) = match value.abs() {
        999_500.0.. => (value / 1e6, "M"),
        999.5.. => (value / 1e3, "k"),
        _ => (value, ""),
    };
    let decimals = usize::from(scaled.abs() < 99.95) + usize::from(scaled.abs() < 9.995);
    format!("{scaled:.decimals$} {prefix}Ω")
}
