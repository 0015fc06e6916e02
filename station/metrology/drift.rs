//! The temperature drift between two measurements of one point.

/// The temperature at which data sheets state their accuracy, in °C.
pub(crate) const REFERENCE_CELSIUS: f64 = 25.0;
/// The temperatures that count as those of a room, in °C: the standard atmosphere of IEC 60068-1.
pub(crate) const ROOM_CELSIUS: std::ops::RangeInclusive<f64> = 15.0..=35.0;
/// Across fewer kelvins, the chamber's own uncertainty would hide the drift.
pub(crate) const LEAST_KELVINS: f64 = 10.0;
/// How far the unit may be from the chamber's reading: its sensor, its gradients and the unit's lag.
const CHAMBER_KELVINS: f64 = 2.0;

/// One point's error at one temperature, in the range's unit.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ErrorAtTemperature {
    pub celsius: f64,
    pub error: f64,
    /// The standard uncertainty that does not cancel between the two temperatures.
    pub uncertainty: f64,
}

/// Returns the drift and its expanded uncertainty (k = 2), in ppm of full scale for each kelvin.
pub(crate) fn drift_between(
    cold: ErrorAtTemperature,
    hot: ErrorAtTemperature,
    full_scale: f64,
) -> (f64, f64) {
    let kelvins = hot.celsius - cold.celsius;
    let scale = 1e6 / (full_scale * kelvins);
    let drift = scale * (hot.error - cold.error);
    let of_kelvins = CHAMBER_KELVINS * (2.0f64 / 3.0).sqrt();
    let of_errors = scale * cold.uncertainty.hypot(hot.uncertainty);
    (drift, 2.0 * of_errors.hypot(drift * of_kelvins / kelvins))
}

/// Returns what a drift of so many ppm for each kelvin adds to the tolerance at `celsius`.
pub(crate) fn allowance(ppm: f64, celsius: f64, full_scale: f64) -> f64 {
    ppm * 1e-6 * (celsius - REFERENCE_CELSIUS).abs() * full_scale
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nine_millivolts_of_ten_volts_over_45_kelvins_are_20_ppm() {
        let at = |celsius, error| ErrorAtTemperature {
            celsius,
            error,
            uncertainty: 0.0001,
        };
        let (drift, uncertainty) = drift_between(at(25.0, 0.001), at(70.0, 0.010), 10.0);
        assert!((drift - 20.0).abs() < 1e-9 && (uncertainty - 1.58).abs() < 0.005);
    }
}
