//! The display and the keys, as the operator sees them.

use crate::bench::{Answer, AnswerKind, Prompt};
use crate::executive::error::StepError;
use crate::executive::outputs::Outputs;
use crate::executive::site::TestSite;
use crate::messages::{Message, message};
use crate::record::Check;

/// Sets each output, and asks whether the display shows it and the keys work.
pub(super) async fn check(outputs: &Outputs<'_>) -> Result<(), StepError> {
    let site = outputs.site;
    check_values(outputs, 1.0).await?;
    if site.range().is_bipolar() {
        check_values(outputs, -1.0).await?;
    }
    let keys = Prompt::built_in("keys", AnswerKind::YesOrNo, []);
    site.log
        .check(ask(site, message!("check-keys"), &keys).await?)
}

/// Gives each output its own value with this sign, and asks whether the display shows it.
async fn check_values(outputs: &Outputs<'_>, sign: f64) -> Result<(), StepError> {
    let site = outputs.site;
    let range = site.range();
    let key = if sign < 0.0 {
        "display-negative"
    } else {
        "display"
    };
    let mut questions = Vec::new();
    for (index, &channel) in site.plan.channels.iter().enumerate() {
        let value = site.in_main_format(sign * range.high * (0.8 - 0.3 * (index % 2) as f64));
        outputs.set(channel, &value).await?;
        let shown = [
            ("channel", (channel + 1).to_string()),
            ("value", format!("{:.1} {}", value.nominal, range.unit)),
        ];
        questions.push((channel, Prompt::built_in(key, AnswerKind::YesOrNo, shown)));
    }
    for (channel, prompt) in questions {
        let check = ask(site, message!("check-display"), &prompt).await?;
        site.log.check(check.on(channel))?;
    }
    Ok(())
}

async fn ask(site: TestSite<'_>, name: Message, prompt: &Prompt) -> Result<Check, StepError> {
    match site.fixture.ask(prompt).await {
        Answer::Skip => Err(StepError::Skipped(message!("skip-by-operator"))),
        answer => Ok(Check::answer(name, true, answer == Answer::Yes).sent(prompt.message())),
    }
}
