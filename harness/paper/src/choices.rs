//! The paper's claims about which of two parts is the cheaper.

use eesmr_experiment::plot::{Quantity, Who, shown};

use crate::Run;
use crate::claim::{Evidence, Finding, Reading, Verdict};
use crate::select::{Pair, Selection};
use crate::text::{escaped, number, range};

pub(crate) fn findings(runs: &[Run]) -> Vec<Finding> {
    vec![
        Finding {
            title: "A k-cast against unicasts",
            claims: &[("A reliable k-cast / k unicasts, sending", "below 1")],
            evidence: Selection::of(runs, "kcast-unicast").and_then(unicasts),
        },
        Finding {
            title: "RSA against ECDSA",
            claims: &[("RSA-1024 / the cheapest ECDSA curve, per block", "below 1")],
            evidence: Selection::of(runs, "schemes").and_then(schemes),
        },
    ]
}

fn unicasts(trials: Selection<'_>) -> Option<Evidence> {
    let widest = trials.along("k").pop()?;
    let sizes = widest.along("message_bytes");
    let ratios = Pair::list(sizes.iter().map(|size| {
        let unicasts_mj = size.priced(Quantity::UnicastSend)?;
        Some(size.both(Quantity::Send)?.map(|mj| mj / unicasts_mj))
    }))?;
    let explanation = vec![format!(
        "At k = {}, over the payloads of `kcast-unicast`. The unicasts are priced from Table 1 in both columns, since the firmware has no GATT. Those rows are not reliable transfers, and the paper has no table of its reliable ones. That is unfair to the k-cast, so there is no verdict.",
        widest.setting("k"),
    )];
    let reading =
        |ratios: Vec<f64>| Reading::new(format!("{}×", range(&ratios)), Verdict::NotApplicable);
    Some(Evidence { readings: vec![ratios.map(reading)], explanation })
}

fn schemes(trials: Selection<'_>) -> Option<Evidence> {
    let eesmr = trials.with("protocol", "eesmr")?;
    let block = |name: &str| eesmr.with("signature", name)?.both(Quantity::Block(Who::Node));
    let names = eesmr.trials.iter().filter_map(|trial| trial.params.get("signature")).map(shown);
    let curves = names.filter(|name| !name.starts_with("rsa") && name != "ed25519");
    let cheapest = curves.filter_map(|name| block(&name)).reduce(|one, other| Pair {
        measured: one.measured.min(other.measured),
        priced: one.priced.min(other.priced),
    })?;
    let rsa = block("rsa-1024")?;
    let explanation = vec![format!(
        "A node of EESMR at n = {}, on the {} link. Priced, a block costs {} mJ with RSA-1024 and {} mJ with the cheapest curve, since Table 2 charges far more to verify on a curve. Measured, they cost {} and {} mJ. Our signatures cost little beside the radio, so what counts is their length on the air.",
        eesmr.setting("nodes"),
        escaped(&shown(eesmr.first().params.get("link")?)),
        number(rsa.priced),
        number(cheapest.priced),
        number(rsa.measured),
        number(cheapest.measured),
    )];
    let reading = |ratio| Reading::new(format!("{}×", number(ratio)), Verdict::of(ratio < 1.0));
    Some(Evidence { readings: vec![rsa.over(cheapest).map(reading)], explanation })
}
