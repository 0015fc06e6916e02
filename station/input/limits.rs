//! The most that the station takes. Each is far above real use; `docs/commands.md` lists them.

pub const FILE_BYTES: u64 = 1 << 20;
pub const STEPS: usize = 500;
pub const POINTS_IN_A_STEP: usize = 5_000;
/// Points × formats × channels, over all steps of one run.
pub const MEASUREMENTS: usize = 100_000;
pub const SITES: usize = 64;
/// A serial number, lot, operator or name.
pub const LABEL_CHARACTERS: usize = 200;
/// Any text in a file.
pub const TEXT_CHARACTERS: usize = 2_000;
pub const NESTING: usize = 8;
pub const MAGNITUDE: f64 = 1e9;
