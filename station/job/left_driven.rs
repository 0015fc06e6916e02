//! Outputs that a killed run left driven, at sites whose power the station cannot switch off.

use super::{Job, Keeper};
use crate::bench::Driven;
use crate::executive::rest_idle_unit;
use crate::modules::{Channel, Module};
use crate::record::{Header, Restoration};

impl Job {
    fn place_of(&self, site: usize) -> String {
        let file = &self.bench.file;
        format!("{} {} {}", *file.meter.resource, file.sites[site].port.identity(), self.reach_at(site).address)
    }

    fn may_leave_driven(&self, site: usize) -> bool {
        self.bench.file.sites[site].supply().is_none() && !self.model.is_input()
    }

    fn driven(&self, channels: impl IntoIterator<Item = Channel>) -> Driven {
        Driven { channels: channels.into_iter().collect(), rest: self.model.range.rest() / self.model.range.high }
    }

    /// Adds what is noted for this site to `undone`, and notes what this run may drive.
    pub(super) fn take_over_outputs(
        &self,
        site: usize,
        own: &[Channel],
        undone: &mut Restoration,
        keeper: &dyn Keeper,
    ) {
        if self.may_leave_driven(site) {
            let (place, family) = (self.place_of(site), &self.model.family);
            let noted = keeper.left_driven(&place).channels;
            undone.outputs.extend(noted.into_iter().filter(|&channel| channel < family.most_channels()));
            // A `send` step may drive any channel that the unit is sure to have.
            let certain = 0..family.channels.iter().copied().min().unwrap_or(1);
            keeper.note_driven(&place, &self.driven(own.iter().chain(&undone.outputs).copied().chain(certain)));
        }
    }

    pub(super) fn hand_on_outputs(&self, site: usize, undone: &Restoration, keeper: &dyn Keeper) {
        if self.may_leave_driven(site) {
            keeper.note_driven(&self.place_of(site), &self.driven(undone.outputs.iter().copied()));
        }
    }

    /// For a site that takes no part in the run of `header`. What comes back is a warning.
    pub(super) async fn rest_idle_site(
        &self,
        (index, module): (usize, &Module),
        header: Header,
        keeper: &dyn Keeper,
    ) -> Option<String> {
        let (site, place) = (&self.bench.file.sites[index], self.place_of(index));
        let mut driven = keeper.left_driven(&place);
        if driven.channels.is_empty() {
            // The note does not outlive a restart of the computer; the store does.
            let there = Header { serial: String::new(), port: site.port.to_string(), ..header };
            driven = self.driven(keeper.left_undone(&there).unwrap_or_default().outputs);
        }
        if driven.channels.is_empty() || site.supply().is_some() {
            return None;
        }
        if let Err(error) = rest_idle_unit(module, &driven).await? {
            return Some(format!(
                "An earlier run left outputs driven at site {}, and they still may be: {error}.",
                index + 1
            ));
        }
        keeper.note_driven(&place, &Driven::default());
        None
    }
}
