//! A code with values.

use std::collections::BTreeMap;
use std::fmt;

use fluent_bundle::{FluentArgs, FluentValue};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::catalogue::{Language, words};

/// Something to tell a person. Its words are chosen when it is shown.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Message {
    /// An entry of the message file, and the values that go into it.
    Coded {
        /// The entry's name, such as `warning-low-tur`.
        code: String,
        /// The entry's values, by name.
        #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
        values: BTreeMap<String, Message>,
    },
    /// A count, a channel or another whole number.
    Integer(u64),
    /// Text that is shown as it is: a quantity, a reply, or the user's own words.
    Text(String),
}

/// Makes a [`Message`] from a code and named values: `message!("unit-refuses", command = text)`.
macro_rules! message {
    ($code:expr $(, $name:ident = $value:expr)* $(,)?) => {
        $crate::messages::Message::Coded {
            code: String::from($code),
            values: std::collections::BTreeMap::from([$((
                stringify!($name).to_owned(),
                $crate::messages::Message::from($value),
            )),*]),
        }
    };
}
pub(crate) use message;

/// Makes the remedy of an error's `message()` its help text.
macro_rules! diagnostic_from_message {
    ($error:ty) => {
        impl miette::Diagnostic for $error {
            fn help(&self) -> Option<Box<dyn std::fmt::Display + '_>> {
                Some(Box::new(self.message().remedy()?))
            }
        }
    };
}
pub(crate) use diagnostic_from_message;

impl Message {
    /// Words a length of time, as exactly as a person needs it.
    pub(crate) fn time(seconds: f64) -> Self {
        let minutes = (seconds / 60.0).ceil() as u64;
        match minutes {
            ..=2 => message!("time-seconds", seconds = seconds.ceil() as u64),
            3..60 => message!("time-minutes", minutes = minutes),
            _ => message!("time-hours", hours = minutes / 60, minutes = minutes % 60),
        }
    }

    /// Returns the code, unless this is plain text or a number.
    pub fn code(&self) -> Option<&str> {
        match self {
            Self::Coded { code, .. } => Some(code),
            Self::Integer(_) | Self::Text(_) => None,
        }
    }

    /// Returns the value with this name.
    pub fn value(&self, name: &str) -> Option<&Message> {
        match self {
            Self::Coded { values, .. } => values.get(name),
            Self::Integer(_) | Self::Text(_) => None,
        }
    }

    /// Returns the words, or `None` if this release does not know one of the codes.
    pub(crate) fn words(&self, language: Language) -> Option<String> {
        match self {
            Self::Coded { .. } => self.format(language, None),
            Self::Integer(number) => Some(number.to_string()),
            Self::Text(text) => Some(text.clone()),
        }
    }

    /// Replaces `text` with this message's English words, if they are known.
    pub(crate) fn reword(&self, text: &mut String) {
        if let Some(words) = self.words(Language::English) {
            *text = words;
        }
    }

    /// Joins messages with commas and a final "and". Returns `None` if there are none.
    pub(crate) fn list(mut items: Vec<Self>) -> Option<Self> {
        let last = items.pop()?;
        let others = items
            .into_iter()
            .reduce(|first, second| message!("list", first = first, second = second));
        Some(match others {
            Some(others) => message!("both", first = others, second = last),
            None => last,
        })
    }

    /// Returns `coded` if its words are known, and else the sentence that was stored with it.
    pub(crate) fn coded_or(coded: Option<&Self>, sentence: &str) -> Self {
        let known = coded.filter(|coded| coded.words(Language::English).is_some());
        known.cloned().unwrap_or_else(|| sentence.into())
    }

    /// Returns what to try, in English, if this message or its value `cause` says so.
    pub(crate) fn remedy(&self) -> Option<String> {
        let own = self.format(Language::English, Some("remedy"));
        own.or_else(|| self.value("cause")?.remedy())
    }

    fn format(&self, language: Language, attribute: Option<&str>) -> Option<String> {
        let Self::Coded { code, values } = self else {
            return None;
        };
        let mut arguments = FluentArgs::new();
        for (name, value) in values {
            let value = match value {
                Self::Integer(number) => FluentValue::from(*number),
                other => FluentValue::from(other.words(language)?),
            };
            arguments.set(name.as_str(), value);
        }
        words(language, code, attribute, &arguments)
    }
}

/// Shows the English words, or the code if it is not known.
impl fmt::Display for Message {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let words = self.words(Language::English);
        out.write_str(words.as_deref().or(self.code()).unwrap_or_default())
    }
}

impl From<String> for Message {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<&String> for Message {
    fn from(text: &String) -> Self {
        Self::Text(text.clone())
    }
}

impl From<&str> for Message {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<&Message> for Message {
    fn from(message: &Message) -> Self {
        message.clone()
    }
}

macro_rules! from_integers {
    ($($integer:ty),+) => {$(
        impl From<$integer> for Message {
            fn from(number: $integer) -> Self {
                Self::Integer(number as u64)
            }
        }
    )+};
}
from_integers!(u8, u16, u32, u64, usize);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_survives_json_and_gets_its_words_afterwards() {
        let stored = serde_json::to_string(&message!("unit-refuses", command = "#010")).unwrap();
        assert_eq!(
            stored,
            r##"{"code":"unit-refuses","values":{"command":"#010"}}"##
        );
        let read: Message = serde_json::from_str(&stored).unwrap();
        assert_eq!(read.to_string(), "the unit refuses the command #010");
        assert!(read.remedy().unwrap().contains("--channels 0"));
    }

    #[test]
    fn a_value_is_never_read_as_fluent() {
        let text = message!("unit-refuses", command = "{ $x } }").to_string();
        assert_eq!(text, "the unit refuses the command { $x } }");
    }

    #[test]
    fn an_unknown_code_leaves_the_stored_sentence() {
        let unknown: Message = serde_json::from_str(r#"{"code":"of-a-later-release"}"#).unwrap();
        let mut sentence = "as stored".to_owned();
        message!("unit-refuses", command = unknown).reword(&mut sentence);
        assert_eq!(sentence, "as stored");
    }
}
