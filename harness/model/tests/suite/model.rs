use serde_json::Value;

use crate::{assert_near, assert_refused, eesmr, json};

fn column(line: &str, name: &str) -> Vec<f64> {
    let rows = json(line)["rows"].as_array().unwrap().clone();
    rows.iter().map(|row| row[name].as_f64().unwrap()).collect()
}

/// A node relays one proposal of 180 bytes, which is 8 fragments, and hears it 7 times.
const RELAY_MJ: f64 = 8.0 * (5.3 + 7.0 * 9.98);
const MEAN_MJ: f64 = RELAY_MJ + (400.0 + 12.0 * 20.0) / 13.0;

#[test]
fn eesmrs_best_case_is_one_signature_and_one_flood() {
    let line = "model --protocol eesmr --nodes 13";
    assert_near(column(line, "leader_mj")[0], 400.0 + RELAY_MJ, 0.0, "leader");
    assert_near(column(line, "best_mj")[0], MEAN_MJ, 0.0, "mean");
}

#[test]
fn at_a_fixed_k_only_the_voting_protocols_grow_with_n() {
    let growth = |protocol| {
        let line = format!("model --protocol {protocol} --k 7 --nodes 100,1000");
        let energies = column(&line, "best_mj");
        energies[1] / energies[0]
    };
    assert_near(growth("eesmr"), 1.0, 0.01, "eesmr");
    for protocol in ["sync-hotstuff", "abraham", "optsync", "rotating-bft"] {
        assert_near(growth(protocol), 10.0, 0.05, protocol);
    }
}

#[test]
fn the_protocols_cost_the_same_at_the_tolerable_ratio() {
    let ratio =
        column("model compare --baseline sync-hotstuff --partial-votes", "view_change_ratio")[0];
    let both = "--protocol eesmr,sync-hotstuff --partial-votes";
    let days = column(&format!("model battery {both} --view-change-ratio {ratio}"), "days");
    assert_near(days[0], days[1], 1e-9, "days");
}

#[test]
fn battery_life_is_charge_over_power() {
    let line = "model battery --protocol eesmr --blocks-per-hour 2 --battery-mah 1000 --volts 3.6";
    let mw = 0.3 + 2.0 * MEAN_MJ / 3600.0;
    assert_near(column(line, "days")[0], 3600.0 / mw / 24.0, 1e-12, "days");
}

#[test]
fn the_region_holds_large_blocks_among_few_nodes() {
    let folder = tempfile::tempdir().unwrap();
    let svg = folder.path().join("region.svg");
    let line = "model region --medium wifi --trusted-medium 4g --nodes 3,33 --block-bytes 16,2048";
    let rows = &json(&format!("{line} --svg {}", svg.display()))["rows"];
    let feasible: Vec<&Value> = (0..4).map(|row| &rows[row]["feasible"]).collect();
    assert_eq!(feasible, [false, true, false, false]);
    assert_near(rows[1]["trusted_mj"].as_f64().unwrap(), 3958.72 + 556.35, 0.002, "4G");
    assert_eq!(std::fs::read_to_string(svg).unwrap().matches("fill-opacity").count(), 4);
}

#[test]
fn every_study_says_that_it_is_priced_in_every_form() {
    for study in ["", "energy", "counts", "compare", "region", "battery"] {
        for form in ["", "--json", "--csv"] {
            let (_, text) = eesmr(&format!("model {study} {form}")).unwrap();
            assert!(text.contains("priced with the cost table `paper`") && text.contains("eesmr"));
        }
    }
}

#[test]
fn a_users_table_sets_the_prices_and_its_name_stays_text() {
    let folder = tempfile::tempdir().unwrap();
    let (costs, svg) = (folder.path().join("costs.yaml"), folder.path().join("region.svg"));
    let table = "name: <script>&\nfragment: { bytes: 200, send_mj: 1, receive_mj: 2 }\n\
        signatures: { ed25519: { sign_mj: 100, verify_mj: 0 } }\n\
        media: { lora: [{ bytes: 10, send_mj: 5, receive_mj: 1 }] }\n";
    std::fs::write(&costs, table).unwrap();
    let options = format!("--costs {} --signature ed25519 --trusted-medium lora", costs.display());
    assert_eq!(column(&format!("model {options}"), "leader_mj")[0], 100.0 + 1.0 + 7.0 * 2.0);
    eesmr(&format!("model region {options} --medium k-cast --svg {}", svg.display())).unwrap();
    assert!(std::fs::read_to_string(svg).unwrap().contains("&lt;script&gt;&amp;"));
}

#[test]
fn names_go_in_any_letter_case() {
    let line = "model compare --protocol EESMR --baseline Sync-HotStuff,Trusted-Node \
                --signature RSA-2048 --medium K-Cast --trusted-medium WiFi";
    assert_eq!(json(line), json(&line.to_lowercase()));
    assert_eq!(
        json("topology --nodes 5 --signature SECP256R1"),
        json("topology --nodes 5 --signature p256")
    );
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    assert_refused("model --nodes 1", "--nodes is 1");
    assert_refused("model --nodes 4294967295", "use 2 to");
    assert_refused("model --faults 7", "cannot tolerate 7");
    assert_refused("model --faults 3 --k 3", "too thin");
    assert_refused("model --k 0", "cannot have k = 0");
    assert_refused("model --block-bytes 0", "not in 1..");
    assert_refused("model --signature ed25519", "no price for `ed25519`");
    assert_refused("model --medium lora", "one of 4g, ble, wifi");
    assert_refused("model battery --blocks-per-hour nan", "use a number");
    assert_refused("model --measured /nonexistent", "cannot read");
}
