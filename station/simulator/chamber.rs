//! The simulated chamber with its three controllers, and the sensor of the room around it.

use tokio::time::Instant;

use super::modbus::{Answer, BAD_ADDRESS, BAD_FUNCTION, BAD_VALUE, read_block, words};
use super::setup::ChamberKind;

/// It is far quicker than a real one, so that a demo takes seconds.
pub(super) const KELVINS_PER_MINUTE: f64 = 1200.0;
const ROOM: f64 = 23.4;
const HUMIDITY: f64 = 41.7;
const LIMITS: [f64; 2] = [-70.0, 180.0];

/// A temperature chamber. Every temperature here is in °C.
#[derive(Debug, Clone)]
pub struct Chamber {
    set_point: f64,
    /// In standby, it goes back to the room's temperature.
    is_running: bool,
    /// Its temperature at the last change, and when that was.
    start: (f64, Instant),
    /// The hottest that it can get.
    pub hottest: f64,
    /// Whether a Watlow controller gives its temperatures in °F.
    pub is_fahrenheit: bool,
    /// Whether an F4T is running a profile of its own.
    pub runs_profile: bool,
    /// Each set point that it has been given.
    pub set_points: Vec<f64>,
}

impl Chamber {
    /// Builds a chamber at the room's temperature. Only an Espec is in standby.
    pub(super) fn new(kind: Option<ChamberKind>) -> Self {
        Self {
            set_point: 21.5,
            is_running: kind != Some(ChamberKind::Espec),
            start: (ROOM, Instant::now()),
            hottest: LIMITS[1],
            is_fahrenheit: kind == Some(ChamberKind::WatlowF4t),
            runs_profile: false,
            set_points: Vec::new(),
        }
    }

    /// Returns its set point, and whether it is running.
    pub fn settings(&self) -> (f64, bool) {
        (self.set_point, self.is_running)
    }

    /// Returns the temperature inside it now.
    pub fn temperature(&self) -> f64 {
        let (from, since) = self.start;
        let target = if self.is_running {
            self.set_point.min(self.hottest)
        } else {
            ROOM
        };
        let most = KELVINS_PER_MINUTE / 60.0 * since.elapsed().as_secs_f64();
        from + (target - from).clamp(-most, most)
    }

    /// Changes the temperature inside it at once, as an open door would.
    pub fn jump_to(&mut self, celsius: f64) {
        self.start = (celsius, Instant::now());
    }

    /// Gives it a set point. Returns `false` if that is beyond its limits.
    pub fn set(&mut self, celsius: f64) -> bool {
        let is_allowed = (LIMITS[0]..=LIMITS[1]).contains(&celsius);
        if is_allowed {
            self.jump_to(self.temperature());
            self.set_point = celsius;
            self.set_points.push(celsius);
        }
        is_allowed
    }

    fn shown(&self, celsius: f64) -> f64 {
        if self.is_fahrenheit {
            celsius * 1.8 + 32.0
        } else {
            celsius
        }
    }

    fn set_as_shown(&mut self, shown: f64, data: &[u8]) -> Answer {
        let celsius = if self.is_fahrenheit {
            (shown - 32.0) / 1.8
        } else {
            shown
        };
        self.set(celsius)
            .then(|| data[..4].to_vec())
            .ok_or(BAD_VALUE)
    }

    /// Handles a Modbus request for a Watlow controller.
    pub(super) fn handle_request(
        &mut self,
        kind: Option<ChamberKind>,
        function: u8,
        data: &[u8],
    ) -> Answer {
        let is_f4t = kind == Some(ChamberKind::WatlowF4t);
        match (function, words(data)?, data) {
            (3 | 4, ..) if is_f4t => read_block(data, |register| self.f4t_register(register)),
            (3 | 4, ..) => read_block(data, |register| self.f4_register(register)),
            (16, (2782, 2), &[_, _, _, _, 4, c, d, a, b]) if is_f4t => {
                self.set_as_shown(f32::from_be_bytes([a, b, c, d]).into(), data)
            }
            (6, (300, tenths), _) if !is_f4t => {
                self.set_as_shown(f64::from(tenths.cast_signed()) / 10.0, data)
            }
            (6 | 16, ..) => Err(BAD_ADDRESS),
            _ => Err(BAD_FUNCTION),
        }
    }

    /// A float has its low word first.
    fn f4t_register(&self, register: u16) -> Option<u16> {
        let celsius = match register {
            0 => return Some(124),
            12 => return Some(4711),
            1..48 => return Some(0),
            2730 => return Some(10),
            6730 => return Some(if self.is_fahrenheit { 30 } else { 15 }),
            16568 => return Some(if self.runs_profile { 149 } else { 62 }),
            2774 | 2775 => LIMITS[0],
            2776 | 2777 => LIMITS[1],
            2782 | 2783 => self.set_point,
            // Both words have to come from one value.
            2820 | 2821 => (10.0 * self.temperature()).round() / 10.0,
            _ => return None,
        };
        let bits = (self.shown(celsius) as f32).to_bits();
        Some((bits >> (16 * (register % 2))) as u16)
    }

    fn f4_register(&self, register: u16) -> Option<u16> {
        let celsius = match register {
            606 => return Some(1),
            901 => return Some((!self.is_fahrenheit).into()),
            100 => self.temperature(),
            300 => self.set_point,
            602 => LIMITS[0],
            603 => LIMITS[1],
            _ => return None,
        };
        Some(((10.0 * self.shown(celsius)).round() as i16).cast_unsigned())
    }

    /// Handles a line for an Espec controller, and returns its reply.
    pub(super) fn handle_line(&mut self, line: &str) -> String {
        let command = line.replace(' ', "");
        let is_done = match command.as_str() {
            "TEMP?" => {
                let [least, most] = LIMITS;
                return format!(
                    "{:.1},{:.1},{most:.1},{least:.1}",
                    self.temperature(),
                    self.set_point
                );
            }
            "MODE?" => {
                return if self.is_running {
                    "CONSTANT"
                } else {
                    "STANDBY"
                }
                .to_owned();
            }
            "MODE,CONSTANT" | "MODE,STANDBY" => {
                self.jump_to(self.temperature());
                self.is_running = command.ends_with("CONSTANT");
                true
            }
            _ => command
                .strip_prefix("TEMP,S")
                .and_then(|celsius| celsius.parse().ok())
                .is_some_and(|celsius| self.set(celsius)),
        };
        if is_done {
            format!("OK:{line}")
        } else {
            "NA:CMD_ERR".to_owned()
        }
    }
}

/// Handles a request for the room's XY-MD02.
pub(super) fn handle_sensor_request(function: u8, data: &[u8]) -> Answer {
    read_block(data, |register| match (function, register) {
        (4, 1) => Some((10.0 * ROOM).round() as u16),
        (4, 2) => Some((10.0 * HUMIDITY).round() as u16),
        (3, 0x103 | 0x104) => Some(0),
        _ => None,
    })
}
