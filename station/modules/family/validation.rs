//! Finds the mistakes in a family's file.

use super::command_set::Field;
use super::file::{Family, Kind, ModbusSupport};
use super::registers::RegisterTable;
use super::selection::Selection;
use super::trimming::{TrimGroup, TrimMethod, Trimming};
use crate::input::{At, Document, FileError, Place};
use crate::metrology::{Quantity, Range, SetPoint};
use crate::modules::settings::SETTINGS_FLAGS;
use crate::modules::{BAUDS, DataFormat};

/// An identity test tells channels apart by errors of more than 5 % of full scale.
const WIDEST_ACCURACY: f64 = 0.04;
/// No place in the file.
const WHOLE_FILE: Place = 0..0;

/// Leaves room for a block of one register for each channel.
const LAST_FIRST_REGISTER: u16 = u16::MAX - 16;

impl Family {
    /// Parses and validates a family's file.
    pub fn from_document(document: &Document) -> Result<Self, FileError> {
        let family: Self = document.parse()?;
        let check = Validation {
            document,
            family: &family,
        };
        check.basics()?;
        check.ranges()?;
        check.values()?;
        check.trims()?;
        check.commands()?;
        check.registers()?;
        family
            .data_sheet
            .validate(document, |code| family.codes().any(|own| own == code))?;
        family
            .select
            .iter()
            .try_for_each(|select| check.selection(select))?;
        Ok(family)
    }
}

struct Validation<'a> {
    document: &'a Document,
    family: &'a Family,
}

fn is_word(text: &str) -> bool {
    text.chars()
        .all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || "-_".contains(c))
}

impl Validation<'_> {
    fn require(
        &self,
        holds: bool,
        place: &Place,
        cause: &str,
        remedy: &str,
    ) -> Result<(), FileError> {
        if holds {
            Ok(())
        } else {
            Err(self.document.error(place, cause, remedy))
        }
    }

    /// Returns the range that another table names by its code.
    fn range_named(&self, code: &str, place: &Place) -> Result<Range, FileError> {
        let range = self.family.ranges.get(code).map(|range| range.0);
        range.ok_or_else(|| {
            self.document.error(
                place,
                format_args!("the range `{code}` is not under [ranges]"),
                "add it there, or correct the code",
            )
        })
    }

    fn basics(&self) -> Result<(), FileError> {
        let family = self.family;
        self.require(
            is_word(family.id.as_str()),
            &family.id.place,
            "the id contains a character that is not allowed",
            "use lower-case letters, digits and hyphens",
        )?;
        let most = if family.kind == Kind::Input && family.has_mask() {
            8
        } else {
            16
        };
        self.require(
            !family.channels.is_empty()
                && family
                    .channels
                    .iter()
                    .all(|count| (1..=most).contains(count)),
            &family.channels.place,
            "`channels` is empty, or has a count that the protocol does not support",
            &format!("list counts from 1 to {most}"),
        )?;
        if family.has_characters() {
            self.require(
                family.bauds.contains(&9600)
                    && family.bauds.iter().all(|baud| BAUDS.contains(baud)),
                &family.bauds.place,
                "`bauds` lacks 9600, or has a rate that the protocol does not support",
                &format!("list 9600, and any others from {BAUDS:?}"),
            )?;
        } else {
            self.require(
                !family.bauds.is_empty()
                    && family
                        .bauds
                        .iter()
                        .all(|baud| (300..=4_000_000).contains(baud)),
                &family.bauds.place,
                "`bauds` is empty, or has a rate that no serial port has",
                "list the rates that the unit supports, like [9600, 19200]",
            )?;
        }
        let [least, greatest] = *family.supply_volts;
        self.require(
            least.0 > 0.0 && least <= greatest,
            &family.supply_volts.place,
            "`supply_volts` is not a valid range",
            "write [lowest, highest], both above zero",
        )?;
        self.require(
            *family.most_watts > 0.0,
            &family.most_watts.place,
            "`most_watts` is not above zero",
            "give the highest power consumption in watts, or leave the key out",
        )?;
        let rates = [
            family.assumed.samples_per_second,
            family.assumed.bandwidth_hertz,
        ];
        self.require(
            rates.iter().all(|rate| (0.1..=1e6).contains(rate)),
            &WHOLE_FILE,
            "`samples_per_second` or `bandwidth_hertz` is out of bounds",
            "give a value from 0.1 to 1000000",
        )
    }

    fn ranges(&self) -> Result<(), FileError> {
        let family = self.family;
        for (code, accuracy) in &family.range_accuracy {
            self.range_named(code, &accuracy.place)?;
        }
        for (code, range) in &family.ranges {
            self.require(
                is_word(code),
                &range.place,
                "this range's code contains a character that is not allowed",
                "use letters and digits",
            )?;
            self.require(
                range.0.high < 1000.0,
                &range.place,
                "this range's full scale is too large for the protocol's six characters",
                "state it in a larger unit, so that full scale is below 1000",
            )?;
            let accuracy = family.accuracy_of(code);
            let tolerance = accuracy.on(&range.0);
            self.require(
                tolerance.is_some(),
                &accuracy.place,
                &format!("the unit of `accuracy` does not fit the range {code}"),
                "write it like \"0.2% fs\"",
            )?;
            self.require(
                family.is_first_release_format()
                    || tolerance <= Some(WIDEST_ACCURACY * range.0.high),
                &accuracy.place,
                &format!("the accuracy of the range {code} is wider than 4 % of full scale"),
                "check the figure: the station cannot tell such a unit from a broken one",
            )?;
        }
        self.require(
            family.codes().next().is_some(),
            &WHOLE_FILE,
            "the family has no range",
            "add one under [ranges]",
        )
    }

    fn values(&self) -> Result<(), FileError> {
        let family = self.family;
        let values = family.values();
        if let Some(bits) = &values.bits {
            let most = if family.kind == Kind::Input { 24 } else { 16 };
            self.require(
                (8..=most).contains(&bits.value),
                &bits.place,
                "`bits` is out of bounds",
                &format!("give 8 to {most}"),
            )?;
        }
        if let Some(formats) = &values.formats {
            self.require(
                family.has_characters(),
                &formats.place,
                "a family that has only Modbus has no other format",
                "leave `formats` out",
            )?;
            self.require(
                formats.contains(&DataFormat::Engineering) && formats.iter().all(|format| format.is_characters()),
                &formats.place,
                "`formats` lacks \"engineering\", or has a format that is not of the character protocol",
                "list \"engineering\", and \"percent\" and \"hex\" if the unit has them",
            )?;
        }
        if let Some(decimals) = &values.decimals {
            let limit = 10f64.powi(5 - i32::from(decimals.value));
            self.require(
                (1..=4).contains(&decimals.value)
                    && family.ranges.values().all(|range| range.0.high < limit),
                &decimals.place,
                "with so many decimals, some full scale does not fit in five digits",
                "give 1 to 4, or leave `decimals` out",
            )?;
        }
        self.require(
            !values.unsigned || family.ranges.values().all(|range| !range.0.is_bipolar()),
            &WHOLE_FILE,
            "values are `unsigned`, but a range is bipolar",
            "leave out `unsigned`, or that range",
        )
    }

    fn commands(&self) -> Result<(), FileError> {
        let family = self.family;
        let commands = family.commands();
        for (key, command, needed) in commands.each().chain(family.trimming().each()) {
            self.require(
                family.has_characters(),
                &command.place,
                "a family that has only Modbus takes no character command",
                "leave it out. Trims over Modbus RTU are not supported, so write method = \"none\" under [trim]",
            )?;
            for field in Field::ALL
                .into_iter()
                .filter(|&field| field != Field::Address)
            {
                let is_needed = needed.contains(&field);
                let is_optional =
                    is_needed && field == Field::Channel && family.most_channels() == 1;
                let placeholder = field.placeholder();
                let (cause, remedy) = if is_needed {
                    (
                        format!("`{key}` lacks {placeholder}"),
                        "add it. If one pair of trims serves all inputs, give `by_channel` under [trim]",
                    )
                } else {
                    (
                        format!("`{key}` has no use for {placeholder}"),
                        "leave it out",
                    )
                };
                self.require(
                    is_optional || command.has(field) == is_needed,
                    &command.place,
                    &cause,
                    remedy,
                )?;
            }
        }
        for (key, command, _) in commands.each() {
            self.require(
                family
                    .trimming()
                    .each()
                    .all(|(_, trim, _)| trim.value != command.value),
                &command.place,
                &format!("`{key}` is the same command as a trim"),
                "check both in the manual",
            )?;
        }
        let (key, main) = match family.kind {
            Kind::Output => ("set", &commands.set),
            Kind::Input => ("read", &commands.read),
        };
        self.require(
            main.is_some() || !family.has_characters(),
            &WHOLE_FILE,
            &format!("[commands] lacks `{key}`"),
            "add it; `zerospan list i-7024` and `zerospan list adam-4017` show examples",
        )?;
        self.require(
            commands.set_mask.is_some() == commands.read_mask.is_some(),
            &WHOLE_FILE,
            "[commands] has only one of `set_mask` and `read_mask`",
            "give both, so that the mask can be put back, or neither",
        )
    }

    fn registers(&self) -> Result<(), FileError> {
        let family = self.family;
        let registers = &family.registers;
        self.require(
            registers
                .power_on
                .into_iter()
                .chain([registers.first_channel])
                .all(|first| first <= LAST_FIRST_REGISTER),
            &WHOLE_FILE,
            "the registers of the channels run past the last address",
            "check `power_on` and `first_channel`",
        )?;
        self.require(
            family.kind == Kind::Input || registers.channels_in == RegisterTable::Holding,
            &WHOLE_FILE,
            "an output cannot be set in an input register",
            "leave `channels_in` out",
        )?;
        for (code, counts) in &registers.counts {
            self.range_named(code, &counts.place)?;
            let [low, high] = counts.value;
            let highest = if low < 0 {
                i16::MAX.into()
            } else {
                u16::MAX.into()
            };
            self.require(
                i32::from(i16::MIN) <= low && low < high && high <= highest,
                &counts.place,
                "these are not the two ends of a range in a 16-bit register",
                "write [low end, high end], within 0 to 65535 or within -32768 to 32767",
            )?;
        }
        if family.modbus == ModbusSupport::Only {
            let lacking = family
                .codes()
                .find(|code| !registers.counts.contains_key(code));
            self.require(
                lacking.is_none(),
                &WHOLE_FILE,
                &format!(
                    "the register's values are not given for the range {}",
                    lacking.unwrap_or_default()
                ),
                "add them under [registers.counts], like a4 = [4000, 20000]",
            )?;
        }
        let place = registers
            .baud_codes
            .as_ref()
            .map_or(&family.bauds.place, |codes| &codes.place);
        self.require(
            registers.baud.is_none()
                || family
                    .bauds
                    .iter()
                    .all(|&baud| registers.baud_code(baud).is_some_and(|code| code <= 0xFF)),
            place,
            "one of `bauds` has no code for the baud register",
            "list every rate in `baud_codes` under [registers], in the order of the codes from 0",
        )
    }

    fn selection(&self, select: &Selection) -> Result<(), FileError> {
        let family = self.family;
        let place = &select.codes.place;
        for (code, &value) in select.codes.iter() {
            self.range_named(code, place)?;
            self.require(
                select.range_for(value) == Some(code),
                place,
                &format!("the range {code} has the same value as another"),
                "give each range its own",
            )?;
            self.require(
                select.register.is_some() || value <= 0xFF,
                place,
                "a type code has only two hex digits",
                "write it like 0x31, or name the `register` that takes these values",
            )?;
        }
        let lacking = family.codes().find(|code| !select.codes.contains_key(code));
        self.require(
            lacking.is_none(),
            place,
            &format!("nothing selects the range {}", lacking.unwrap_or_default()),
            "add its code here, or leave the range out",
        )?;
        self.require(
            select.register.is_some() != family.has_characters(),
            place,
            "the type code selects the range in the character protocol, and a register does in a family that has only Modbus",
            "give `register` if modbus = \"only\", and otherwise leave it out",
        )?;
        if let Some(register) = &select.register {
            self.require(
                register.value <= LAST_FIRST_REGISTER,
                &register.place,
                "these registers run past the last address",
                "check `register`",
            )?;
        }
        select.clear_flags.iter().try_for_each(|flags| {
            self.require(
                flags.value & SETTINGS_FLAGS == 0,
                &flags.place,
                "`clear_flags` includes the bits of the checksum or the format",
                "leave out bits 6, 1 and 0",
            )
        })
    }

    fn trims(&self) -> Result<(), FileError> {
        let family = self.family;
        self.require(
            family.trim.is_some() || family.is_first_release_format(),
            &WHOLE_FILE,
            "the file does not say how the family is trimmed. There is no default, because the same command stores the offset on one family and full scale on another",
            "add [trim], with method = \"point\", \"nudges\" or \"none\"",
        )?;
        let trim = family.trimming();
        let place = &trim.method.place;
        let is_nudged = *trim.method == TrimMethod::Nudges;
        let has_trims = *trim.method != TrimMethod::None;
        self.require(
            [&trim.zero, &trim.span]
                .iter()
                .all(|command| command.is_some() == has_trims),
            place,
            "`zero` and `span` do not fit this method",
            "give both commands, unless the method is \"none\"",
        )?;
        self.require(
            !has_trims || trim.zero.as_deref() != trim.span.as_deref(),
            place,
            "`zero` and `span` are the same command",
            "check both in the manual",
        )?;
        self.require(
            [
                trim.nudge.is_some(),
                trim.most_counts.is_some(),
                !trim.groups.is_empty(),
            ] == [is_nudged; 3],
            place,
            "`nudge`, `most_counts` and [[trim.groups]] do not fit this method",
            "give all three for the method \"nudges\", and none of them otherwise",
        )?;
        self.require(
            !is_nudged || family.kind == Kind::Output,
            place,
            "an input cannot be nudged",
            "use the method \"point\"",
        )?;
        if let Some(most) = &trim.most_counts {
            self.require(
                (1..=127).contains(&most.value),
                &most.place,
                "`most_counts` is out of bounds",
                "give 1 to 127",
            )?;
        }
        if let Some(channel) = &trim.by_channel {
            self.require(
                family.kind == Kind::Input && channel.value < family.most_channels(),
                &channel.place,
                "`by_channel` is not an input of this family",
                "count the inputs from 0",
            )?;
        }
        trim.groups
            .iter()
            .try_for_each(|group| self.trim_group(trim, group))
    }

    fn trim_group(&self, trim: &Trimming, group: &TrimGroup) -> Result<(), FileError> {
        let TrimGroup {
            ranges,
            stored_on,
            points,
            count,
        } = group;
        self.require(
            !stored_on.is_empty() && stored_on.iter().all(|code| ranges.contains(code)),
            &stored_on.place,
            "`stored_on` is empty, or has a range that is not in `ranges`",
            "name the ranges of this group on which a trim may be stored",
        )?;
        self.require(
            self.family.select.is_some() || stored_on.len() == ranges.len(),
            &stored_on.place,
            "the trims need another range, but the file does not say how to select one",
            "add [select], or list every range in `stored_on`",
        )?;
        let unit = self.range_named(&stored_on[0], &stored_on.place)?.unit;
        for code in ranges.iter() {
            self.require(
                self.range_named(code, &ranges.place)?.unit == unit
                    && trim
                        .group_of(code)
                        .is_some_and(|first| std::ptr::eq(first, group)),
                &ranges.place,
                &format!("the range {code} is in two groups, or in another unit than the others"),
                "give each range one group, and write a group's ranges in one unit",
            )?;
        }
        for code in stored_on.iter() {
            self.trim_points(points, self.range_named(code, &stored_on.place)?)?;
        }
        self.require(
            count.value_in(unit).is_some_and(|size| size > 0.0),
            &count.place,
            "`count` does not fit these ranges",
            "give a positive value, like \"1.5 uA\" or \"1.2 mV\"",
        )
    }

    fn trim_points(&self, points: &At<[Quantity; 2]>, range: Range) -> Result<(), FileError> {
        let [low, high] = points.map(|point| SetPoint::Value(point).on(&range));
        self.require(
            low.zip(high)
                .is_some_and(|(low, high)| high - low >= range.span() / 2.0),
            &points.place,
            &format!("these are not a low and a high point of {range}"),
            "give two points that are inside the range, and at least half its span apart",
        )
    }
}
