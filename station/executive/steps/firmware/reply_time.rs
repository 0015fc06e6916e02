//! How soon a unit answers. An average would hide replies that are only sometimes late.

use std::time::Duration;

use super::shared::signal_command;
use crate::executive::error::StepError;
use crate::executive::outputs::Outputs;
use crate::executive::replies::observation;
use crate::executive::site::TestSite;
use crate::messages::message;
use crate::metrology::median;
use crate::modules::{DataFormat, ModuleError, Promise};
use crate::record::Check;

const TIMED_REPLIES: usize = 50;
/// If the first replies have too many late ones, so many rounds of them decide.
const ROUNDS_TO_FAIL: usize = 3;
/// One late reply in so many may be the computer's doing.
const ONE_LATE_IN: usize = 50;
/// A network can hold a reply back for seconds, so more of those are put down to the link.
const ONE_STALLED_IN: usize = 10;
const LONGEST_STALL: Duration = Duration::from_secs(2);

/// The replies to one command.
#[derive(Default)]
struct Timings {
    /// Those that came while the station waited, in milliseconds.
    delays: Vec<f64>,
    /// How many came only after that.
    stalled: usize,
}

impl Timings {
    fn count(&self) -> usize {
        self.delays.len() + self.stalled
    }

    fn over(&self, limit: f64) -> usize {
        self.delays.iter().filter(|&&delay| delay > limit).count()
    }

    fn are_in_time(&self, limit: f64) -> bool {
        self.over(limit) * ONE_LATE_IN <= self.count()
            && self.stalled * ONE_STALLED_IN <= self.count()
    }

    /// Times one more round of replies. One that is lost says nothing of the unit's speed.
    async fn add_round(&mut self, site: TestSite<'_>, command: &str) -> Result<(), StepError> {
        let wanted = self.count() + TIMED_REPLIES;
        for _ in 0..3 * TIMED_REPLIES {
            let exchange = site.module.try_once(command).await?;
            if exchange.reply.is_some() {
                self.delays.push(exchange.delay.as_secs_f64() * 1000.0);
            } else {
                let is_silent = exchange.heard.is_empty();
                self.stalled += usize::from(is_silent && comes_after_all(site).await?);
                site.module.prove_it_answers().await?;
            }
            if self.count() == wanted {
                return Ok(());
            }
        }
        Err(site.module.ignored(command).into())
    }
}

async fn comes_after_all(site: TestSite<'_>) -> Result<bool, ModuleError> {
    let any_line = |bytes: &[u8]| bytes.contains(&b'\r').then_some(());
    let mut line = site.module.line().await?;
    Ok(line.listen(LONGEST_STALL, any_line).await?.answer.is_some())
}

/// Times the replies to a question, and to the command that sets or reads a signal.
pub(super) async fn check(outputs: &Outputs<'_>) -> Result<(), StepError> {
    let site = outputs.site;
    let limit = site.family().assumed.reply.0.as_secs_f64() * 1000.0;
    let is_promised = site.family().promises(Promise::ReplyTime);
    outputs.unit.select_range().await?;
    let _format = outputs.unit.hold_format(DataFormat::Engineering).await?;
    let zero = site.in_main_format(site.range().zero_point()).text;
    outputs.forget_values();
    for command in [
        site.addressed('$', "2"),
        signal_command(site, site.first_channel(), &zero),
    ] {
        let mut timings = Timings::default();
        timings.add_round(site, &command).await?;
        let is_mostly_late = 2 * (timings.over(limit) + timings.stalled) > timings.count();
        if is_promised && !timings.are_in_time(limit) && !is_mostly_late {
            for _ in 1..ROUNDS_TO_FAIL {
                timings.add_round(site, &command).await?;
            }
        }
        let usual = median(timings.delays.clone());
        let got = message!(
            "got-reply-times",
            median = usual.map_or_else(|| "?".to_owned(), |delay| format!("{delay:.0}")),
            late = timings.over(limit) + timings.stalled,
            count = timings.count(),
            limit = limit.to_string()
        );
        let name = message!("check-reply-time");
        let check = if is_promised {
            let expected = message!("expected-at-most", limit = format!("{limit} ms"));
            Check::coded(name, timings.are_in_time(limit), expected, got)
        } else {
            observation(name, got)
        };
        site.log.check(check.sent(command))?;
    }
    Ok(())
}
