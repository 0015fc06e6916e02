//! Which sites have the source. Sites that want the same level get it together.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use super::roles::Stimulus;
use crate::instruments::Route;

/// How long a level waits for a site that is between two steps.
const GATHERING: Duration = Duration::from_millis(300);

/// How far a site is in its procedure. The one that is behind goes first, and so catches up.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Progress {
    pub step: usize,
    /// The shared levels that it has asked for in that step.
    pub levels: usize,
}

/// What one site wants of the source.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Claim {
    /// With `None`, the site only needs the others to leave the switch alone.
    pub stimulus: Option<Stimulus>,
    pub routes: BTreeSet<Route>,
    /// How far the level may be from that of `stimulus`, so that another site can have it too.
    /// With `None`, the site has the source to itself until it leaves or offers to share.
    pub slack: Option<f64>,
}

impl Claim {
    fn can_join(&self, leader: &Self) -> bool {
        let (Some(own), Some(theirs)) = (self.stimulus, leader.stimulus) else {
            return false;
        };
        let is_near = |slack: f64| (own.level - theirs.level).abs() <= slack;
        let is_alike = Stimulus {
            level: theirs.level,
            ..own
        } == theirs;
        is_alike && leader.slack.is_some() && self.slack.is_some_and(is_near)
    }
}

struct Waiting {
    claim: Claim,
    progress: Progress,
    since: Instant,
}

#[derive(Default)]
struct State {
    holders: BTreeMap<usize, Claim>,
    waiting: BTreeMap<usize, Waiting>,
    /// What the holders are to get, until the source has been set to it.
    unapplied: Option<Stimulus>,
    /// The sites that are likely to ask for a level soon.
    expected: BTreeSet<usize>,
    /// Until when the next turn waits for them.
    gathers_until: Option<Instant>,
}

impl State {
    /// Starts the next turn if it is due. Returns the time at which it will be, if that is later.
    fn start_turn(&mut self) -> Option<Instant> {
        let waiting = self.waiting.values().filter(|_| self.holders.is_empty());
        let first = waiting.min_by_key(|each| (each.progress, each.since))?;
        let leader = first.claim.clone();
        let is_missing = |site: &usize| !self.waiting.contains_key(site);
        if leader.slack.is_some() && self.expected.iter().any(is_missing) {
            let until = *self.gathers_until.get_or_insert(Instant::now() + GATHERING);
            if Instant::now() < until {
                return Some(until);
            }
            self.expected = self.waiting.keys().copied().collect();
        }
        self.gathers_until = None;
        self.unapplied = leader.stimulus;
        let mut has_leader = false;
        let joining = self.waiting.extract_if(.., |_, each| {
            let is_leader = each.claim == leader && !std::mem::replace(&mut has_leader, true);
            is_leader || each.claim.can_join(&leader)
        });
        self.holders = joining.map(|(site, each)| (site, each.claim)).collect();
        None
    }
}

/// The turns at the source. A level stays until every site that has it asks for another, or leaves.
#[derive(Default)]
pub(super) struct SourceTurns {
    state: RefCell<State>,
    changed: watch::Sender<()>,
}

impl SourceTurns {
    /// Says that a site will ask for levels, so that it can have the first one with the others.
    pub fn expect(&self, site: usize) {
        self.state.borrow_mut().expected.insert(site);
    }

    /// Returns whether the site's turn is for this very claim.
    pub fn holds(&self, site: usize, claim: &Claim) -> bool {
        self.state.borrow().holders.get(&site) == Some(claim)
    }

    /// Ends the site's turn, and waits for one with `claim`.
    pub async fn take(&self, site: usize, claim: Claim, progress: Progress) {
        {
            let mut state = self.state.borrow_mut();
            let was_alone = state.holders.remove(&site).map(|held| held.slack.is_none());
            if claim.slack.is_some() {
                state.expected.insert(site);
            } else if was_alone == Some(true) {
                state.unapplied = claim.stimulus;
                state.holders.insert(site, claim);
                return;
            }
            let waiting = Waiting {
                claim,
                progress,
                since: Instant::now(),
            };
            state.waiting.insert(site, waiting);
        }
        self.changed.send_replace(());
        let mut changes = self.changed.subscribe();
        loop {
            let had_holders = !self.state.borrow().holders.is_empty();
            let due = self.state.borrow_mut().start_turn();
            if !had_holders && due.is_none() {
                self.changed.send_replace(());
            }
            if !self.state.borrow().waiting.contains_key(&site) {
                return;
            }
            let _ = match due {
                Some(due) => timeout_at(due, changes.changed()).await.ok(),
                None => Some(changes.changed().await),
            };
        }
    }

    /// Returns the level and the routes of this turn, unless the source has been set to them.
    pub fn unapplied(&self) -> Option<(Stimulus, BTreeSet<Route>)> {
        let state = self.state.borrow();
        let routes = state.holders.values().flat_map(|claim| &claim.routes);
        Some((state.unapplied?, routes.copied().collect()))
    }

    /// Notes that the source has been set for this turn.
    pub fn note_applied(&self) {
        self.state.borrow_mut().unapplied = None;
    }

    /// Returns whether another site has the source.
    pub fn is_held_by_another(&self, site: usize) -> bool {
        let holders = &self.state.borrow().holders;
        holders.keys().any(|&holder| holder != site)
    }

    /// Ends a site's turn, or its wait for one.
    pub fn leave(&self, site: usize) {
        let mut state = self.state.borrow_mut();
        state.holders.remove(&site);
        state.waiting.remove(&site);
        self.changed.send_replace(());
    }

    /// Like [`Self::leave`], for a site that will not come back.
    pub fn leave_for_good(&self, site: usize) {
        self.state.borrow_mut().expected.remove(&site);
        self.leave(site);
    }
}
