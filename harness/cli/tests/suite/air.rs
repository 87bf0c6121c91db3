//! Bursts, lossy links and outages reach the boards, and the results say what they did.

use eesmr_rack::RackSpec;
use eesmr_results::Status;

use crate::support::{SMALL, Scratch, finish, stored};

const RENDEZVOUS: &str = "name: air\nnodes: 3\nlink: rendezvous\nblock_period: 90 s\n";

/// Runs on the default rack with one board metered, and these further lines under `emulation`.
fn scratch_with(experiment: &str, emulation: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("e.yaml", experiment);
    scratch.write("rack.yaml", format!("{}  metered: 1\n  {emulation}\n", RackSpec::DEFAULT_FILE));
    scratch
}

const RUN: &str = "run e.yaml --rack rack.yaml --out run";

#[test]
fn the_default_rack_has_the_air_that_the_experiment_states() {
    // Each fragment gets 3 to 4 adverts, so at 20% independent losses take under 1 in 125.
    let scratch = scratch_with(
        "name: e\nworkload: kcasts\nmessages: 1000\nloss: 20%\nredundancy: 3\ncases:\n\
         - { name: independent }\n- { name: bursts, burst: 200 ms }\n\
         - { name: out, link_loss: [{ from: 0, to: 1, loss: 60% }] }\n\
         - { name: back, link_loss: [{ from: 1, to: 0, loss: 60% }] }",
        "",
    );
    scratch.eesmr(RUN).exits(0);
    let rates: Vec<f64> =
        scratch.results("run").trials.iter().map(|it| it.metrics["failure_rate"]).collect();
    // In bursts, 20% × e^(−68 ms / 200 ms) = 14%; and at 60%, 0.6³ to 0.6⁴.
    let expected = [0.0..0.015, 0.09..0.21, 0.11..0.24, 0.0..0.015];
    assert!(rates.iter().zip(&expected).all(|(rate, range)| range.contains(rate)), "{rates:?}");
}

#[test]
fn a_rack_whose_air_is_worse_than_stated_says_so() {
    for (emulation, stated, warning) in [
        ("air_loss: 30%", "loss: 30%", "states a loss of 10%, and this rack's air loses 30%"),
        ("air_burst: 200 ms", "burst: 0.2", "in bursts of 0.2 s, which is longer"),
        (
            "link_loss: [{ from: 2, to: 0, loss: 40% }]",
            "link_loss: [{ from: 2, to: 0, loss: 40% }]",
            "10% from node 2 to node 0, and this rack's air loses 40%",
        ),
    ] {
        let scratch = scratch_with(SMALL, emulation);
        scratch.eesmr("check e.yaml --rack rack.yaml").exits(0).says(warning);
        scratch.write("e.yaml", format!("{SMALL}{stated}"));
        assert_eq!(scratch.eesmr("check e.yaml --rack rack.yaml").exits(0).stderr, "");
    }
    for (emulation, error) in [
        ("air_burst: 2 h", "air_burst"),
        ("link_loss: [{ from: 1, to: 1, loss: 1% }]", "no link to itself"),
        ("link_loss: [{ from: 1, to: 2, loss: 101% }]", "loss"),
    ] {
        scratch_with(SMALL, emulation).eesmr("check rack.yaml").exits(2).says(error);
    }
}

#[test]
fn a_node_comes_back_from_its_outages_with_no_false_alarm() {
    // The first takes a block from it, and the others are more than a board holds at once.
    let short = (0..20).map(|index| format!(", {{ node: 2, at: {}, for: 0.2 }}", 400 + 10 * index));
    let outages = format!("[{{ node: 2, at: 85 s, for: 60 s }}{}]", short.collect::<String>());
    let scratch = scratch_with(&format!("{RENDEZVOUS}blocks: 8\noutages: {outages}"), "");
    scratch.eesmr(RUN).exits(0);
    let trial = scratch.results("run").trials.remove(0);
    assert_eq!(trial.warnings, [""; 0]);
    assert_eq!((trial.metrics["air_outages"], trial.metrics["air_most_out"]), (21.0, 1.0));
    assert!(trial.metrics["catch_ups"] >= 1.0 && trial.nodes[2].committed.len() == 8);
}

#[test]
fn a_failure_that_the_air_caused_names_it_everywhere() {
    let experiment = format!("{RENDEZVOUS}timeout: 6 min\nroles: [{{ node: 1, role: silent }}]");
    let dead = "link_loss: [{ from: 0, to: 2, loss: 100% }, { from: 1, to: 2, loss: 100% }]";
    let scratch = scratch_with(&experiment, dead);
    let cause = "the air broke the protocol";
    scratch.eesmr(RUN).exits(1).says(cause).says("1 faulty made 2, which is more than f = 1");
    let trial = scratch.results("run").trials.remove(0);
    assert_eq!((trial.status, trial.liveness), (Status::Failed, Some(false)));
    for file in ["results.json", "summary.md", "junit.xml", "report.html"] {
        let text = String::from_utf8(scratch.read(&format!("run/{file}"))).unwrap();
        assert!(text.contains(cause), "{file}");
    }
}

#[test]
fn the_released_image_is_refused_what_it_cannot_do() {
    let elf = stored("release-0.1.0/firmware.elf");
    for (key, error) in [
        ("outages: [{ node: 1, at: 0, for: 1 s }]", "has `outages`, and one of the run's images"),
        ("burst: 500 ms", "or `redundancy: 60`"),
    ] {
        let experiment = format!("{SMALL}firmware: {{ elf: {elf:?} }}\n{key}");
        Scratch::new().run(&experiment).exits(2).says(error);
    }
}

/// One packet, as tshark decodes it.
struct Packet {
    time_s: f64,
    channel_mhz: u32,
    /// The address's lowest byte.
    sender: u8,
    /// The link's frame: its step, its kind and sequence number, and any data.
    frame: Vec<u8>,
}

fn tshark(scratch: &Scratch, arguments: &[&str]) -> String {
    let mut tshark = scratch.command("tshark");
    finish(tshark.args(["-n", "-r", "run/trials/1-small/air.pcap"]).args(arguments)).exits(0).stdout
}

fn packets(scratch: &Scratch) -> Vec<Packet> {
    let fields = "-T fields -e frame.time_epoch -e btle_rf.channel -e btle.advertising_address \
                  -e btcommon.eir_ad.entry.data";
    let byte = |digits: &str| u8::from_str_radix(digits, 16).unwrap();
    let packet = |line: &str| {
        let [time, channel, address, data] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{line}");
        };
        let data = data.replace(':', "");
        Packet {
            time_s: time.parse().unwrap(),
            channel_mhz: 2402 + 2 * channel.parse::<u32>().unwrap(),
            sender: byte(&address[15..]),
            frame: (0..data.len()).step_by(2).map(|at| byte(&data[at..at + 2])).collect(),
        }
    };
    tshark(scratch, &Vec::from_iter(fields.split(' '))).lines().map(packet).collect()
}

#[test]
fn tshark_reads_in_the_pcap_what_the_boards_counted() {
    let scratch = scratch_with(&format!("{SMALL}outages: [{{ node: 2, at: 20 s, for: 9 s }}]"), "");
    scratch.eesmr(&format!("{RUN} --pcap")).exits(0);
    let trial = scratch.results("run").trials.remove(0);
    let packets = packets(&scratch);
    assert!(packets.is_sorted_by(|a, b| a.time_s <= b.time_s));
    let on = |mhz| packets.iter().filter(move |packet| packet.channel_mhz == mhz);
    assert_eq!([2402, 2426, 2480].map(|mhz| 3 * on(mhz).count()), [packets.len(); 3]);

    for node in &trial.nodes {
        let own: Vec<_> =
            on(2402).filter(|it| usize::from(it.sender & 0x7F) == node.node).collect();
        let repeats = own.chunk_by(|a, b| a.frame == b.frame && b.time_s - a.time_s < 0.1);
        let (beacons, fragments): (Vec<_>, Vec<_>) = repeats.partition(|it| it[0].frame.len() == 2);
        assert_eq!(fragments.len() as u64, node.counts["fragments_sent"]);
        assert_eq!(beacons.len() as u64, node.counts["beacons_sent"]);
        assert!(!fragments.is_empty() && fragments.iter().all(|repeats| repeats.len() >= 5));
    }
    let away: Vec<_> = packets.iter().filter(|packet| packet.sender > 2).collect();
    let is_in_outage =
        |packet: &Packet| (19.5..29.0).contains(&(packet.time_s - packets[0].time_s));
    assert!(!away.is_empty() && away.iter().all(|it| it.sender == 0x82 && is_in_outage(it)));

    let faults = ["-Y", "btle.crc.incorrect || btle.crc.indeterminate || _ws.malformed"];
    assert_eq!(tshark(&scratch, &faults), "");
    let mut pcap = scratch.read("run/trials/1-small/air.pcap");
    *pcap.last_mut().unwrap() ^= 1;
    scratch.write("run/trials/1-small/air.pcap", pcap);
    assert_eq!(tshark(&scratch, &faults).lines().count(), 1, "tshark checks no CRC");
}
