//! Faults of the bench that would make a good unit look bad, or a bad one good.

use crate::instruments::Route;
use crate::messages::{Message, diagnostic_from_message, message};
use crate::modules::Channel;

/// A part of the bench that a check has found, or cannot rule out, to be at fault.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{}", self.message())]
pub enum FaultyPart {
    /// The meter does not read the reference of `[check]` correctly.
    Reference {
        route: Route,
        expected: String,
        reading: String,
    },
    /// A signal passes through a route that is open.
    WeldedRelay { route: Route, channel: Channel },
    /// A channel draws its loop current, but the meter sees nothing on its route.
    OpenRelay { route: Route, channel: Channel },
    /// The same channel has given no signal on several units in a row.
    DeadRoute {
        route: Option<Route>,
        channel: Channel,
        units: usize,
    },
    /// A channel that worked earlier in the run gives no signal now.
    SignalLost {
        route: Option<Route>,
        channel: Channel,
    },
    /// A channel gave no signal at a point, and gives it there now.
    Dropout {
        route: Option<Route>,
        channel: Channel,
    },
    /// The first reading after a relay has moved differs from the next.
    SlowPath { route: Route, difference: String },
    /// What is sent to a port shows on another site's routes. Sites are counted from 1.
    SwappedPorts {
        port: String,
        site: usize,
        other_site: usize,
    },
    /// Each command is answered twice.
    SharedAddress { port: String, line: String },
    /// No channel gives any signal. The value says which parts to look at.
    NoSignal(Message),
    /// No channel gives the signal that it was set to.
    WrongSignal { command: String, reading: String },
    /// The leads have stayed on another channel.
    LeadsNotMoved { wanted: Channel, found: Channel },
    /// The supply has switched an output off by itself.
    SupplyTripped { output: u8 },
    /// Another program has the unit's port open.
    PortShared { port: String, program: String },
    /// The chamber does not have the temperature that a step needs. The value says how.
    Chamber(Message),
    /// Something answers on another of the site's interfaces, but not as this unit does.
    OtherUnit { interface: String },
    /// The meter's fast rate no longer agrees with its stated one.
    FastRate { difference: String },
    /// A golden unit does not give the results that it should.
    Golden(Message),
}

diagnostic_from_message!(FaultyPart);

impl FaultyPart {
    /// Returns the cause as a code with values.
    pub(crate) fn message(&self) -> Message {
        let path = |route: &Option<Route>| match *route {
            Some(route) => message!("path-route", route = route),
            None => message!("path-leads"),
        };
        match self {
            Self::Reference {
                route,
                expected,
                reading,
            } => message!(
                "fault-reference",
                route = *route,
                expected = expected,
                reading = reading
            ),
            Self::WeldedRelay { route, channel } => {
                message!("fault-welded-relay", route = *route, channel = *channel)
            }
            Self::OpenRelay { route, channel } => {
                message!("fault-open-relay", route = *route, channel = *channel)
            }
            Self::DeadRoute {
                route,
                channel,
                units,
            } => message!(
                "fault-dead-route",
                path = path(route),
                channel = *channel,
                units = *units
            ),
            Self::SignalLost { route, channel } => {
                message!("fault-signal-lost", path = path(route), channel = *channel)
            }
            Self::Dropout { route, channel } => {
                message!("fault-dropout", path = path(route), channel = *channel)
            }
            Self::SlowPath { route, difference } => {
                message!("fault-slow-path", route = *route, difference = difference)
            }
            Self::SwappedPorts {
                port,
                site,
                other_site,
            } => message!(
                "fault-swapped-ports",
                port = port,
                site = *site,
                other = *other_site
            ),
            Self::SharedAddress { port, line } => {
                message!("fault-shared-address", port = port, line = line)
            }
            Self::NoSignal(suspects) => message!("fault-no-signal", suspects = suspects),
            Self::WrongSignal { command, reading } => {
                message!("fault-wrong-signal", command = command, reading = reading)
            }
            Self::LeadsNotMoved { wanted, found } => {
                message!("fault-leads-not-moved", wanted = *wanted, found = *found)
            }
            Self::SupplyTripped { output } => message!("fault-supply-tripped", output = *output),
            Self::PortShared { port, program } => {
                message!("fault-port-shared", port = port, program = program)
            }
            Self::Chamber(finding) => finding.clone(),
            Self::OtherUnit { interface } => message!("fault-other-unit", interface = interface),
            Self::FastRate { difference } => message!("fault-fast-rate", difference = difference),
            Self::Golden(finding) => message!("fault-golden", finding = finding),
        }
    }
}
