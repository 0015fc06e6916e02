//! The driver for a Modbus sensor of the room's temperature and humidity, such as the XY-MD02.

use tokio_modbus::{Request, Response};

use super::InstrumentError;
use super::modbus_device::{ModbusDevice, ModbusPlace};
use crate::links::{FaultLog, Links};

/// The two holding registers in which a user may have set offsets.
const OFFSETS: u16 = 0x103;
/// No room is outside these temperatures, so a reading there comes from another register.
const PLAUSIBLE_CELSIUS: std::ops::RangeInclusive<f64> = -20.0..=60.0;

/// What the sensor shows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct RoomReading {
    pub celsius: f64,
    pub humidity_percent: f64,
    /// Somebody has set an offset in the sensor, and the reading includes it.
    pub has_offsets: bool,
}

/// Reads the tenths of a degree at `first_register`, and the tenths of a percent after it.
pub(crate) async fn read_room(
    place: ModbusPlace<'_>,
    first_register: u16,
    links: &Links,
    faults: &FaultLog,
) -> Result<RoomReading, InstrumentError> {
    let mut sensor = ModbusDevice::new("room sensor", place, links);
    let request = |count| Request::ReadInputRegisters(first_register, count);
    let words = sensor.registers::<2>(request, faults).await?;
    let [celsius, humidity_percent] = words.map(|word| f64::from(word.cast_signed()) / 10.0);
    if !PLAUSIBLE_CELSIUS.contains(&celsius) || !(0.1..=100.0).contains(&humidity_percent) {
        return Err(InstrumentError::Unexpected {
            instrument: sensor.name().to_owned(),
            command: format!("{:?}", request(2)),
            said: format!("{celsius} °C, {humidity_percent} %"),
            wanted: "a room's temperature and humidity (see `first_register`)".to_owned(),
        });
    }
    // A look-alike may lack these registers, and may then give no reply at all.
    let offsets = Request::ReadHoldingRegisters(OFFSETS, 2);
    let has_offsets = matches!(
        sensor.answer(offsets, &FaultLog::default()).await,
        Ok(Ok(Response::ReadHoldingRegisters(words))) if words.iter().any(|&word| word != 0)
    );
    Ok(RoomReading {
        celsius,
        humidity_percent,
        has_offsets,
    })
}
