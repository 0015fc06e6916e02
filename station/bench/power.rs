//! Supply outputs and strap relays. A change waits for every site that it touches.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::{Mutex, oneshot};
use tokio::time::{Instant, sleep};

use super::{BenchError, FaultyPart, LiveBench, Site, Strap};
use crate::instruments::Draw;
use crate::modules::Module;

/// How long a unit may go on answering from its capacitors.
const HOLD_UP: Duration = Duration::from_secs(4);
const JOINING_POLL: Duration = Duration::from_millis(100);
const MOST_AMPERES: f64 = 3.0;
/// Sets the current limit for a family whose power is not known.
const USUAL_MOST_WATTS: f64 = 5.0;

/// What a site asks of its supply.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Change {
    /// Switches on, at these volts or else the site's own.
    Volts(Option<f64>),
    /// Off, and on again with this strap tied.
    Cycle(Option<Strap>),
}

enum State {
    /// It has a unit, and has yet to ask for power. No change waits for it.
    Joining,
    Working,
    /// It is waiting for something else, and no change waits for it.
    StandingBy,
    Waiting(Change, oneshot::Sender<Result<(), BenchError>>),
    Left,
}

struct Member {
    site: Site,
    module: RefCell<Rc<Module>>,
    /// Whether other sites have, or may get, a unit at the same time.
    has_company: Cell<bool>,
    /// The voltage that it last asked for. `None` is the site's usual one.
    wanted_volts: Cell<Option<f64>>,
    /// The lowest site with which it shares an output or a coil, directly or through other sites.
    group: usize,
    /// Held while the group's instruments are being switched.
    switching: Rc<Mutex<()>>,
    state: RefCell<State>,
    /// How often it has been cycled, and with which strap the last time.
    cycles: RefCell<(u32, Option<Strap>)>,
}

impl Member {
    fn module(&self) -> Rc<Module> {
        self.module.borrow().clone()
    }

    fn has_left(&self) -> bool {
        matches!(*self.state.borrow(), State::Left)
    }
}

/// A site that its neighbours' changes do not wait for.
pub(super) struct StandingBy<'a> {
    state: &'a RefCell<State>,
    before: State,
}

impl Drop for StandingBy<'_> {
    fn drop(&mut self) {
        std::mem::swap(&mut *self.state.borrow_mut(), &mut self.before);
    }
}

/// The supply outputs and strap relays of all sites. Sites that share one are switched together.
pub struct Power {
    bench: Rc<LiveBench>,
    members: Vec<Member>,
    volts: RefCell<BTreeMap<u8, f64>>,

    outputs_on: RefCell<BTreeSet<u8>>,
    /// The coils that are on, or may be.
    coils_on: RefCell<BTreeSet<u16>>,
}

impl Power {
    /// Groups the sites by what they share. Only those `in_use` are waited for.
    pub fn new(bench: Rc<LiveBench>, sites: Vec<(Site, Rc<Module>)>, in_use: &[usize]) -> Rc<Self> {
        let touch = |a: &Site, b: &Site| {
            a.supply().is_some_and(|supply| b.supply() == Some(supply))
                || a.relays().any(|coil| b.relays().any(|other| other == coil))
        };
        let mut groups: Vec<usize> = (0..sites.len()).collect();
        for (later, earlier) in
            (0..sites.len()).flat_map(|later| (0..later).map(move |earlier| (later, earlier)))
        {
            if touch(&sites[later].0, &sites[earlier].0) {
                let kept = groups[earlier].min(groups[later]);
                let merged = groups[earlier].max(groups[later]);
                groups
                    .iter_mut()
                    .filter(|group| **group == merged)
                    .for_each(|group| *group = kept);
            }
        }
        let locks: Vec<Rc<Mutex<()>>> = sites.iter().map(|_| Rc::default()).collect();
        let member = |(index, (site, module)): (usize, (Site, Rc<Module>))| Member {
            site,
            module: RefCell::new(module),
            has_company: Cell::new(in_use.len() > 1),
            wanted_volts: Cell::new(None),
            group: groups[index],
            switching: locks[groups[index]].clone(),
            state: RefCell::new(if in_use.contains(&index) {
                State::Working
            } else {
                State::Left
            }),
            cycles: RefCell::default(),
        };
        Rc::new(Self {
            bench,
            members: sites.into_iter().enumerate().map(member).collect(),
            volts: RefCell::default(),
            coils_on: RefCell::default(),

            outputs_on: RefCell::default(),
        })
    }

    fn group(&self, site: usize) -> impl Iterator<Item = &Member> + Clone {
        self.members
            .iter()
            .filter(move |member| member.group == self.members[site].group)
    }

    /// Gives a site its next unit. `has_company` says whether other sites may have one too.
    pub(crate) fn join(&self, site: usize, module: Rc<Module>, has_company: bool) {
        let member = &self.members[site];
        member.module.replace(module);
        member.has_company.set(has_company);
        member.wanted_volts.set(None);
        member.state.replace(State::Joining);
    }

    /// Switches a new unit on, without touching the power of any other.
    ///
    /// It waits while a neighbour has a shared strap tied, has a shared output at another voltage, or
    /// is waiting for a change.
    async fn switch_on_first(&self, site: usize) -> Result<(), BenchError> {
        let member = &self.members[site];
        let supply = member.site.supply();
        let is_as_usual = || {
            let is_tied = member
                .site
                .relays()
                .any(|coil| self.coils_on.borrow().contains(&coil));
            !is_tied
                && supply.is_none_or(|(output, usual)| {
                    self.volts
                        .borrow()
                        .get(&output)
                        .is_none_or(|&volts| volts == usual)
                })
        };
        let has_neighbour = || {
            self.group(site).any(|other| {
                matches!(
                    *other.state.borrow(),
                    State::Working | State::StandingBy | State::Waiting(..)
                )
            })
        };
        let _switching = loop {
            let switching = member.switching.lock().await;
            // Units that kept joining would keep a neighbour's change waiting for ever.
            let is_awaited = self.group(site).any(|other| matches!(&*other.state.borrow(), State::Waiting(_, reply) if !reply.is_closed()));
            if !is_awaited && (is_as_usual() || !has_neighbour()) {
                break switching;
            }
            drop(switching);
            sleep(JOINING_POLL).await;
        };
        if !is_as_usual() {
            // The site that made the change has left without undoing it.
            self.switch_off(site).await?;
            self.set_straps(site, &BTreeSet::new()).await?;
        }
        member.state.replace(State::Working);
        member.cycles.take();
        match supply {
            Some((output, usual)) if !self.outputs_on.borrow().contains(&output) => {
                self.volts.borrow_mut().insert(output, usual);
                self.switch_output_on(site, output).await
            }
            _ => Ok(()),
        }
    }

    /// Makes a change once every site of the group is waiting for one, or has left.
    pub(super) async fn change(
        self: &Rc<Self>,
        site: usize,
        change: Change,
    ) -> Result<(), BenchError> {
        if matches!(*self.members[site].state.borrow(), State::Joining) {
            self.switch_on_first(site).await?;
            if change == Change::Volts(None) {
                return Ok(());
            }
        }
        if let Change::Volts(volts) = change {
            self.members[site].wanted_volts.set(volts);
        }
        let (reply, done) = oneshot::channel();
        self.members[site]
            .state
            .replace(State::Waiting(change, reply));
        self.serve_if_all_wait(site);
        done.await
            .unwrap_or(Err(BenchError::Missing("working power control")))
    }

    /// Lets the group's changes be made without this site, until the result is dropped.
    pub(super) fn stand_by(self: &Rc<Self>, site: usize) -> StandingBy<'_> {
        let state = &self.members[site].state;
        let before = state.replace(State::StandingBy);
        self.serve_if_all_wait(site);
        StandingBy { state, before }
    }

    /// Waits for any switching under way. Returns the site's number of power cycles, and the last
    /// one's strap.
    pub(super) async fn cycles(&self, site: usize) -> (u32, Option<Strap>) {
        // A switching that has just been started takes the lock when it first runs.
        tokio::task::yield_now().await;
        let _quiet = self.members[site].switching.lock().await;
        *self.members[site].cycles.borrow()
    }

    /// Takes a site out of its group, and switches off each output that no site needs any more.
    pub(super) async fn leave(self: &Rc<Self>, site: usize) -> Result<(), BenchError> {
        self.members[site].state.replace(State::Left);
        self.serve_if_all_wait(site);
        // A switching under way would switch it on again. It takes the lock when it first runs.
        tokio::task::yield_now().await;
        let _switching = self.members[site].switching.lock().await;
        for output in self.outputs(site) {
            let is_on_it =
                |member: &Member| member.site.supply().is_some_and(|(own, _)| own == output);
            if self
                .group(site)
                .all(|member| member.has_left() || !is_on_it(member))
            {
                self.volts.borrow_mut().remove(&output);
                self.switch_output_off(site, output).await?;
            }
        }
        Ok(())
    }

    /// Releases the group's straps, once all of its sites have left.
    pub(super) async fn release_straps(&self, site: usize) -> Result<(), BenchError> {
        let _switching = self.members[site].switching.lock().await;
        if self.group(site).all(Member::has_left) {
            self.set_straps(site, &BTreeSet::new()).await
        } else {
            Ok(())
        }
    }

    /// Returns whether other sites have, or may get, a unit while this one has.
    pub(super) fn has_company(&self, site: usize) -> bool {
        self.members[site].has_company.get()
    }

    /// Fails if the site's supply output is off although it was switched on.
    pub(super) async fn check_output(&self, site: usize) -> Result<(), BenchError> {
        let member = &self.members[site];
        let Some((supply, (output, _))) = self.bench.supply.as_ref().zip(member.site.supply())
        else {
            return Ok(());
        };
        let _switching = member.switching.lock().await;
        let should_be_on = self.outputs_on.borrow().contains(&output);
        if should_be_on
            && !supply
                .lock()
                .await
                .is_on(output, &member.module().faults)
                .await?
        {
            return Err(FaultyPart::SupplyTripped { output }.into());
        }
        Ok(())
    }

    /// Measures the site's supply output, if it has one.
    pub(super) async fn draw(&self, site: usize) -> Result<Option<Draw>, BenchError> {
        let member = &self.members[site];
        let Some((supply, (output, _))) = self.bench.supply.as_ref().zip(member.site.supply())
        else {
            return Ok(None);
        };
        Ok(Some(
            supply
                .lock()
                .await
                .draw(output, &member.module().faults)
                .await?,
        ))
    }

    /// Serves the sites that ask for the same as the first one. The others wait for the next round.
    fn serve_if_all_wait(self: &Rc<Self>, site: usize) {
        let mut requests = Vec::new();
        for member in self.group(site) {
            match &*member.state.borrow() {
                State::Waiting(change, reply) if !reply.is_closed() => {
                    requests.push((*change, member.wanted_volts.get()))
                }
                State::Joining | State::StandingBy | State::Left => {}
                _ => return,
            }
        }
        let Some(&(change, volts)) = requests.first() else {
            return;
        };
        let mut served = Vec::new();
        for (index, member) in self
            .members
            .iter()
            .enumerate()
            .filter(|(_, member)| member.group == self.members[site].group)
        {
            match member.state.replace(State::Working) {
                State::Waiting(request, reply)
                    if request == change && member.wanted_volts.get() == volts =>
                {
                    served.push((index, reply))
                }
                other => *member.state.borrow_mut() = other,
            }
        }
        let power = self.clone();
        // A task of its own, so that a site that is stopped cannot leave the others' power half
        // switched.
        tokio::task::spawn_local(async move {
            let _switching = power.members[site].switching.lock().await;
            let (sites, replies): (Vec<usize>, Vec<_>) = served.into_iter().unzip();
            let switched = power.switch(&sites, change, volts).await;
            for (index, reply) in replies.into_iter().enumerate() {
                let _ = reply.send(
                    switched
                        .as_ref()
                        .map_err(Clone::clone)
                        .and_then(|each| each.get(index).cloned().unwrap_or(Ok(()))),
                );
            }
        });
    }

    /// Makes the change. Returns, for each of `sites`, whether its unit really lost its power.
    async fn switch(
        &self,
        sites: &[usize],
        change: Change,
        volts: Option<f64>,
    ) -> Result<Vec<Result<(), BenchError>>, BenchError> {
        let first = sites[0];
        let mut went_silent = Vec::new();
        let supplies = || {
            sites
                .iter()
                .filter_map(|&site| self.members[site].site.supply())
        };
        // A neighbour may have set another voltage since these sites last had their turn.
        self.volts
            .borrow_mut()
            .extend(supplies().map(|(output, own)| (output, volts.unwrap_or(own))));
        if let Change::Cycle(strap) = change {
            let coils: BTreeSet<u16> = sites
                .iter()
                .filter_map(|&site| self.members[site].site.relay(strap?))
                .collect();
            self.switch_off(first).await?;
            for member in self
                .group(first)
                .filter(|member| member.site.supply().is_some())
            {
                let tied = strap.filter(|&strap| {
                    member
                        .site
                        .relay(strap)
                        .is_none_or(|coil| coils.contains(&coil))
                });
                member.cycles.replace_with(|(count, _)| (*count + 1, tied));
            }
            let is_supplied = |site: usize| self.members[site].site.supply().is_some();
            let watch = async |&site: &usize| {
                if is_supplied(site) {
                    wait_for_silence(&self.members[site].module()).await
                } else {
                    Ok(())
                }
            };
            went_silent = join_all(sites.iter().map(watch)).await;
            self.set_straps(first, &coils).await?;
        }
        self.switch_on(first).await.map(|()| went_silent)
    }

    fn outputs(&self, site: usize) -> BTreeSet<u8> {
        self.group(site)
            .filter_map(|member| Some(member.site.supply()?.0))
            .collect()
    }

    async fn switch_off(&self, site: usize) -> Result<(), BenchError> {
        for output in self.outputs(site) {
            self.switch_output_off(site, output).await?;
        }
        Ok(())
    }

    async fn switch_output_off(&self, site: usize, output: u8) -> Result<(), BenchError> {
        self.outputs_on.borrow_mut().remove(&output);
        if let Some(supply) = &self.bench.supply {
            supply
                .lock()
                .await
                .switch_off(output, &self.members[site].module().faults)
                .await?;
        }
        Ok(())
    }

    async fn switch_on(&self, site: usize) -> Result<(), BenchError> {
        for output in self.outputs(site) {
            self.switch_output_on(site, output).await?;
        }
        Ok(())
    }

    /// Does nothing for an output that no site has asked for.
    async fn switch_output_on(&self, site: usize, output: u8) -> Result<(), BenchError> {
        let volts = self.volts.borrow().get(&output).copied();
        let Some((supply, volts)) = self.bench.supply.as_ref().zip(volts) else {
            return Ok(());
        };
        let module = self.members[site].module();
        let units = self
            .group(site)
            .filter(|member| member.site.supply().is_some_and(|(own, _)| own == output))
            .count();
        // Room for the inrush, and for a unit that takes too much to be measured as such.
        let watts = module
            .model
            .family
            .power_limit()
            .unwrap_or(USUAL_MOST_WATTS);
        let amperes = (2.5 * watts * units as f64 / volts).clamp(0.1, MOST_AMPERES);
        supply
            .lock()
            .await
            .switch_on(output, volts, amperes, &module.faults)
            .await?;
        self.outputs_on.borrow_mut().insert(output);
        Ok(())
    }

    async fn set_straps(&self, site: usize, tied: &BTreeSet<u16>) -> Result<(), BenchError> {
        let Some(relays) = &self.bench.relays else {
            return Ok(());
        };
        for coil in self
            .group(site)
            .flat_map(|member| member.site.relays())
            .collect::<BTreeSet<u16>>()
        {
            let is_wanted = tied.contains(&coil);
            if is_wanted || self.coils_on.borrow().contains(&coil) {
                self.coils_on.borrow_mut().insert(coil);
                relays
                    .lock()
                    .await
                    .set(coil, is_wanted, &self.members[site].module().faults)
                    .await?;
                self.coils_on
                    .borrow_mut()
                    .retain(|&other| other != coil || is_wanted);
            }
        }
        Ok(())
    }
}

/// Waits until the unit stops answering. A power cycle proves nothing if it never does.
pub(super) async fn wait_for_silence(module: &Module) -> Result<(), BenchError> {
    let deadline = Instant::now() + HOLD_UP;
    let mut silences = 0;
    while silences < module.silences_to_confirm() {
        if !module.answers().await? {
            silences += 1;
        } else if Instant::now() > deadline {
            return Err(BenchError::StillPowered {
                port: module.port().to_owned(),
            });
        } else {
            silences = 0;
            sleep(Duration::from_millis(100)).await;
        }
    }
    Ok(())
}
