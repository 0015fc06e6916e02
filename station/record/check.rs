//! A test whose result is not a measured error.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::messages::{Message, message};
use crate::metrology::Decision;
use crate::modules::Channel;

/// A test that compares what was expected with what was seen.
///
/// The texts are English, and are made from `coded` whenever the record is read.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Check {
    pub step: String,
    pub name: String,
    pub channel: Option<Channel>,
    /// In a run of several ranges, the code of the range that the check is about.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range: Option<String>,
    pub passed: bool,
    /// It has not passed, but its reading is too near the limit to fail.
    #[serde(default)]
    pub inconclusive: bool,
    /// If this is false, the result has no bearing on the verdict.
    pub judged: bool,
    pub sent: Option<String>,
    pub expected: String,
    pub got: String,
    /// The check as codes with values. Earlier releases stored none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub coded: Option<Box<CodedCheck>>,
}

/// The parts of a [`Check`], each as a code with values.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CodedCheck {
    pub name: Message,
    pub sent: Option<Message>,
    pub expected: Message,
    pub got: Message,
}

impl Check {
    /// Makes a judged check from sentences. Its step is filled in when it is recorded.
    pub fn new(
        name: impl Into<String>,
        passed: bool,
        expected: impl Into<String>,
        got: impl Into<String>,
    ) -> Self {
        Self {
            step: String::new(),
            name: name.into(),
            channel: None,
            range: None,
            passed,
            inconclusive: false,
            judged: true,
            sent: None,
            expected: expected.into(),
            got: got.into(),
            coded: None,
        }
    }

    /// Makes a judged check from codes with values.
    pub(crate) fn coded(
        name: Message,
        passed: bool,
        expected: impl Into<Message>,
        got: impl Into<Message>,
    ) -> Self {
        let coded = CodedCheck {
            name,
            sent: None,
            expected: expected.into(),
            got: got.into(),
        };
        let check = Self::new(
            coded.name.to_string(),
            passed,
            coded.expected.to_string(),
            coded.got.to_string(),
        );
        Self {
            coded: Some(Box::new(coded)),
            ..check
        }
    }

    /// Makes a check that passes unless a fault was found.
    pub(crate) fn unless(name: Message, expected: Message, fault: Option<Message>) -> Self {
        let passed = fault.is_none();
        Self::coded(
            name,
            passed,
            expected,
            fault.unwrap_or_else(|| message!("got-confirmed")),
        )
    }

    /// Makes the check of an operator's yes or no.
    pub(crate) fn answer(name: Message, expects_yes: bool, is_yes: bool) -> Self {
        let word = |yes: bool| {
            if yes {
                message!("answer-yes")
            } else {
                message!("answer-no")
            }
        };
        Self::coded(name, is_yes == expects_yes, word(expects_yes), word(is_yes))
    }

    /// Says which channel the check is about.
    pub fn on(self, channel: Channel) -> Self {
        Self {
            channel: Some(channel),
            ..self
        }
    }

    /// Says, in plain text, what was sent to the unit.
    pub fn after(self, sent: impl Into<String>) -> Self {
        self.sent(sent.into())
    }

    /// Says what was sent or done to the unit.
    pub(crate) fn sent(mut self, sent: impl Into<Message>) -> Self {
        let sent = sent.into();
        self.sent = Some(sent.to_string());
        if let Some(coded) = &mut self.coded {
            coded.sent = Some(sent);
        }
        self
    }

    /// Says whether the result bears on the verdict.
    pub fn judged(self, judged: bool) -> Self {
        Self { judged, ..self }
    }

    /// Returns the result as a decision.
    pub fn decision(&self) -> Decision {
        match (self.passed, self.inconclusive) {
            (true, _) => Decision::Pass,
            (false, true) => Decision::Inconclusive,
            (false, false) => Decision::Fail,
        }
    }

    /// Returns the code of its name. Checks of earlier releases have none.
    pub(crate) fn code(&self) -> Option<&str> {
        self.coded.as_ref()?.name.code()
    }

    /// Returns whether this only records what the unit did where its manual promises nothing.
    pub(crate) fn is_observation(&self) -> bool {
        let expected = self.coded.as_ref().and_then(|coded| coded.expected.code());
        !self.judged && expected == Some("expected-no-promise")
    }

    /// Returns the check's name, with its range and its channel.
    pub fn title(&self) -> String {
        self.title_message().to_string()
    }

    /// Returns what was sent, expected and seen.
    pub fn details(&self) -> String {
        self.details_message().to_string()
    }

    /// Returns the title and the details together, as a code with values.
    pub(crate) fn finding(&self) -> Message {
        message!(
            "reason-check-failed",
            title = self.title_message(),
            details = self.details_message()
        )
    }

    /// Returns [`Self::title`] as a code with values.
    pub(super) fn title_message(&self) -> Message {
        let name = Message::coded_or(self.coded.as_ref().map(|coded| &coded.name), &self.name);
        let name = match self.channel {
            Some(channel) => message!("check-on-channel", channel = channel, name = name),
            None => name,
        };
        match &self.range {
            Some(range) => message!("check-on-range", range = range, name = name),
            None => name,
        }
    }

    /// Returns [`Self::details`] as a code with values.
    pub(super) fn details_message(&self) -> Message {
        let coded = self.coded.as_deref();
        let got = Message::coded_or(coded.map(|coded| &coded.got), &self.got);
        if got == message!("got-confirmed") {
            return got;
        }
        let expected = Message::coded_or(coded.map(|coded| &coded.expected), &self.expected);
        let Some(sent) = &self.sent else {
            return message!("check-details", expected = expected, got = got);
        };
        let sent = Message::coded_or(coded.and_then(|coded| coded.sent.as_ref()), sent);
        message!(
            "check-details-after",
            sent = sent,
            expected = expected,
            got = got
        )
    }

    /// Chooses the words for the codes anew. A check without codes keeps its sentences.
    pub(super) fn reworded(mut self) -> Self {
        if let Some(coded) = &self.coded {
            coded.name.reword(&mut self.name);
            coded.expected.reword(&mut self.expected);
            coded.got.reword(&mut self.got);
            if let Some((coded, sent)) = coded.sent.as_ref().zip(self.sent.as_mut()) {
                coded.reword(sent);
            }
        }
        self
    }
}
