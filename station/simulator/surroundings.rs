//! What temperature and load do to a simulated channel.

use super::defects::Defect;

/// The drifts of a good unit's gains in ppm for each kelvin, by channel.
const GAIN_DRIFTS: [f64; 4] = [12.0, -9.0, 14.0, -11.0];
const OFFSET_DRIFT: f64 = 1.5;
const BAD_GAIN_DRIFT: f64 = 60.0;
/// The share of its signal that a good output, and a weak one, lose under the rated load.
const SAGS: [f64; 2] = [0.0001, 0.03];

/// Where a unit is, and what it drives.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Surroundings {
    /// `None` outside a chamber.
    pub celsius: Option<f64>,
    pub is_loaded: bool,
}

impl Surroundings {
    /// Returns what becomes of a channel's signal. `has` tells the defects of that channel.
    pub fn act_on(
        self,
        signal: f64,
        full_scale: f64,
        channel: usize,
        has: impl Fn(Defect) -> bool,
    ) -> f64 {
        let kelvins = self.celsius.map_or(0.0, |celsius| celsius - 25.0);
        let gain_drift = match has(Defect::Drifts) {
            true => BAD_GAIN_DRIFT,
            false => GAIN_DRIFTS[channel % GAIN_DRIFTS.len()],
        };
        let drift = 1e-6 * kelvins * (gain_drift * signal + OFFSET_DRIFT * full_scale);
        let sag = SAGS[usize::from(has(Defect::WeakUnderLoad))] * f64::from(self.is_loaded);
        signal * (1.0 - sag) + drift
    }
}
