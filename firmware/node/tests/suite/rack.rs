//! Nodes on the host, with a lossless air between them and a clock that jumps.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::LazyLock;

use eesmr_bluenrg::{BlueNrg, Error, Transport};
use eesmr_consensus::{Config, NodeSet, Options, Protocol};
use eesmr_control::{Answer, Command, Event, Frame, Refusal, Report, Setup, Workload, plan_link};
use eesmr_crypto::{KeyPair, Scheme};
use eesmr_link::{Requirements, Tuning};
use eesmr_node::{Board, Health, Memory, NEVER, Node, RadioTask};

pub const NODES: u8 = 3;
pub const FLASH: &[u8] = b"an image, and what lies beyond it";
const ADVERT_PERIOD_US: u64 = 25_000;
const BOOTED: [u8; 6] = [0x04, 0xFF, 3, 0x01, 0x00, 1];

pub static KEYS: LazyLock<Vec<KeyPair>> = LazyLock::new(|| {
    (0..NODES).map(|node| KeyPair::for_testing(Scheme::Rsa1024, 1, node)).collect()
});

/// Three nodes that all hear each other.
pub fn setup(node: u8, workload: Workload, tuning: Tuning) -> Setup {
    drifting_setup(node, workload, tuning, 100)
}

pub fn drifting_setup(node: u8, workload: Workload, tuning: Tuning, drift_ppm: u32) -> Setup {
    let mut consensus = Config {
        protocol: Protocol::Eesmr,
        instance: 7,
        nodes: NODES,
        faults: 1,
        delta_us: 1,
        signature_bytes: 128,
        block_bytes: 16,
        blocks: 2,
        options: Options::default(),
    };
    let sizing = consensus.sizing();
    let network = Requirements {
        tuning,
        drift_ppm,
        ..Requirements::new(NODES, NODES - 1, sizing.proposal_bytes)
    };
    let plan = plan_link(&network, &sizing).unwrap();
    consensus.delta_us = plan.delta_us;
    let others = NodeSet::first(NODES).without(NodeSet::only(node));
    Setup {
        node,
        consensus,
        schedule: plan.schedule,
        scheme: Scheme::Rsa1024,
        in_neighbours: others,
        out_neighbours: others,
        workload,
    }
}

#[derive(Default)]
pub struct Chip {
    pub dead: bool,
    pub deaf: bool,
    pub advertising: bool,
    pub scanning: bool,
    address: Vec<u8>,
    advert: Vec<u8>,
    outgoing: VecDeque<u8>,
}

impl Chip {
    /// The address and the data.
    pub fn last_advert(&self) -> (Vec<u8>, Vec<u8>) {
        (self.address.clone(), self.advert.clone())
    }

    pub fn hear(&mut self, address: &[u8], data: &[u8]) {
        let length = data.len() as u8;
        let event = [&[0x04, 0x3E, 12 + length, 0x02, 1, 0, 1], address, &[length], data, &[0xC4]];
        self.outgoing.extend(event.concat());
    }
}

pub struct Wire(Rc<RefCell<Chip>>);

impl Transport for Wire {
    fn reset(&mut self) -> Result<(), Error> {
        let mut chip = self.0.borrow_mut();
        if !chip.dead {
            *chip = Chip { outgoing: BOOTED.into(), ..Chip::default() };
        }
        Ok(())
    }

    fn write(&mut self, header: &[u8], parameters: &[u8]) -> Result<bool, Error> {
        let mut chip = self.0.borrow_mut();
        if chip.dead {
            return Ok(false);
        }
        chip.outgoing.extend([0x04, 0x0E, 4, 1, header[1], header[2], 0]);
        match u16::from_le_bytes([header[1], header[2]]) {
            0x0C03 => chip.outgoing.extend(BOOTED),
            0x2005 => chip.address = parameters.to_vec(),
            0x2008 => chip.advert = parameters[1..][..parameters[0].into()].to_vec(),
            0x200A => chip.advertising = parameters[0] == 1,
            0x200C => chip.scanning = parameters[0] == 1,
            _ => {}
        }
        Ok(true)
    }

    fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        Ok(std::io::Read::read(&mut self.0.borrow_mut().outgoing, buffer).unwrap())
    }

    fn has_data(&mut self) -> Result<bool, Error> {
        Ok(!self.0.borrow().outgoing.is_empty())
    }

    fn pause_us(&mut self, _: u32) {}
}

pub struct Hardware {
    pub now_us: u64,
    pub chip: Rc<RefCell<Chip>>,
    pub from_host: VecDeque<u8>,
    pub reports: Vec<Report<'static>>,
    pub log: Vec<(u64, Event)>,
    pub marker: Vec<(u64, bool)>,
    radio: RadioTask<'static, Wire>,
    radio_wanted: bool,
}

impl Board<'static> for Hardware {
    type Transport = Wire;

    fn now_us(&self) -> u64 {
        self.now_us
    }

    fn read(&mut self) -> Option<u8> {
        self.from_host.pop_front()
    }

    fn report(&mut self, report: Report<'_>) {
        let bytes = Frame { sequence: 0, body: report }.to_vec().unwrap();
        let deframer = Box::leak(Box::new(eesmr_control::Deframer::new()));
        for &byte in &bytes[..bytes.len() - 1] {
            assert!(deframer.push::<Report>(byte).is_none());
        }
        self.reports.push(deframer.push(0).unwrap().unwrap().body);
    }

    fn log(&mut self, event: Event) {
        self.log.push((self.now_us, event));
    }

    fn flush_log(&mut self) {}

    fn make_room_in_log(&mut self) {}

    fn with_radio<R>(&mut self, action: impl FnOnce(&mut RadioTask<'static, Wire>) -> R) -> R {
        action(&mut self.radio)
    }

    fn wake_radio(&mut self) {
        self.radio_wanted = true;
    }

    fn set_marker(&mut self, high: bool) {
        self.marker.push((self.now_us, high));
    }

    fn start_spans(&mut self) {}

    fn enable_stop_mode(&mut self) -> bool {
        false
    }

    fn flash(&self) -> &[u8] {
        FLASH
    }

    fn health(&self) -> Health {
        Health::default()
    }
}

/// A node on its hardware. Like the real main loop, it polls each part only when that is due.
pub struct TestBoard {
    pub hardware: Hardware,
    /// How much slower its crystal is than that of board 0, which [`run`] goes by.
    pub slow_ppm: u64,
    node: Node<'static>,
    node_deadline_us: u64,
    radio_deadline_us: u64,
    sequence: u32,
}

impl TestBoard {
    pub fn boot() -> Self {
        let chip = Rc::new(RefCell::new(Chip::default()));
        let mut hardware = Hardware {
            now_us: 0,
            radio: RadioTask::new(BlueNrg::new(Wire(chip.clone()))),
            chip,
            from_host: VecDeque::new(),
            reports: Vec::new(),
            log: Vec::new(),
            marker: Vec::new(),
            radio_wanted: false,
        };
        let node = Node::new(Box::leak(Box::new(Memory::EMPTY)), &mut hardware);
        Self {
            hardware,
            slow_ppm: 0,
            node,
            node_deadline_us: NEVER,
            radio_deadline_us: NEVER,
            sequence: 0,
        }
    }

    pub fn configured(setup: Setup) -> Self {
        let mut board = Self::boot();
        board.command(Command::Hello { run_id: 9, image_bytes: 0 }).unwrap();
        board.command(Command::Configure(setup)).unwrap();
        board.command(Command::SecretKey(&KEYS[usize::from(setup.node)].secret)).unwrap();
        for (node, keys) in (0..).zip(&*KEYS) {
            board.command(Command::PublicKey { node, key: &keys.public }).unwrap();
        }
        board
    }

    pub fn command(&mut self, body: Command<'_>) -> Result<Answer, Refusal> {
        self.sequence += 1;
        self.retry(body)
    }

    pub fn retry(&mut self, body: Command<'_>) -> Result<Answer, Refusal> {
        let before = self.hardware.reports.len();
        self.write(&Frame { sequence: self.sequence, body }.to_vec().unwrap());
        let reply = self.hardware.reports[before..].iter().find_map(|report| match *report {
            Report::Reply { command, result } if command == self.sequence => Some(result),
            _ => None,
        });
        reply.expect("every command has a reply")
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.hardware.from_host.extend(bytes);
        self.node_deadline_us = self.node.poll(&mut self.hardware);
    }

    pub fn events(&self) -> impl Iterator<Item = Event> {
        self.hardware.log.iter().map(|&(_, event)| event)
    }

    pub fn finished(&self) -> bool {
        self.hardware.reports.contains(&Report::Finished)
    }

    fn next_us(&self) -> u64 {
        let irq = !self.hardware.chip.borrow().outgoing.is_empty();
        if irq || self.hardware.radio_wanted {
            0
        } else {
            self.true_us(self.node_deadline_us.min(self.radio_deadline_us))
        }
    }

    /// When this board's clock reads `own_us`.
    pub fn true_us(&self, own_us: u64) -> u64 {
        let true_us = (u128::from(own_us) * 1_000_000).div_ceil((1_000_000 - self.slow_ppm).into());
        true_us.try_into().unwrap_or(NEVER)
    }

    fn step(&mut self, true_us: u64) {
        let now_us = true_us * (1_000_000 - self.slow_ppm) / 1_000_000;
        let hardware = &mut self.hardware;
        hardware.now_us = now_us;
        let irq = !hardware.chip.borrow().outgoing.is_empty();
        if std::mem::take(&mut hardware.radio_wanted) || irq || now_us >= self.radio_deadline_us {
            let serviced = hardware.radio.service(|| now_us, false);
            self.radio_deadline_us = serviced.deadline_us;
            if serviced.wake_node {
                self.node_deadline_us = now_us;
            }
        }
        if now_us >= self.node_deadline_us {
            self.node_deadline_us = self.node.poll(hardware);
        }
    }
}

pub fn start(workload: Workload, tuning: Tuning) -> Vec<TestBoard> {
    let mut boards: Vec<_> =
        (0..NODES).map(|node| TestBoard::configured(setup(node, workload, tuning))).collect();
    for board in &mut boards {
        board.command(Command::Start { delay_us: 0 }).unwrap();
    }
    boards
}

/// Runs for `duration_us` at most, and says whether `done` came true.
pub fn run(
    boards: &mut [TestBoard],
    duration_us: u64,
    done: impl Fn(&[TestBoard]) -> bool,
) -> bool {
    let mut now_us = boards[0].hardware.now_us;
    let end_us = now_us + duration_us;
    while now_us < end_us && !done(boards) {
        let advert_us = (now_us + 1).next_multiple_of(ADVERT_PERIOD_US);
        now_us = boards.iter().map(TestBoard::next_us).fold(advert_us, u64::min).max(now_us + 1);
        if now_us == advert_us {
            advertise(boards);
        }
        boards.iter_mut().for_each(|board| board.step(now_us));
    }
    done(boards)
}

fn advertise(boards: &[TestBoard]) {
    let chips = || boards.iter().map(|board| &board.hardware.chip);
    for sender in chips().filter(|chip| chip.borrow().advertising) {
        let (address, data) = sender.borrow().last_advert();
        for listener in chips().filter(|chip| !Rc::ptr_eq(chip, sender)) {
            let mut listener = listener.borrow_mut();
            if listener.scanning && !listener.deaf {
                listener.hear(&address, &data);
            }
        }
    }
}
