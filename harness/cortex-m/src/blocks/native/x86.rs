//! An assembler for the few forms of x86-64 that the compiler uses.

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Reg(pub u8);

pub(super) const RAX: Reg = Reg(0);
pub(super) const RCX: Reg = Reg(1);
pub(super) const RDX: Reg = Reg(2);
pub(super) const RBX: Reg = Reg(3);
pub(super) const RSP: Reg = Reg(4);
pub(super) const RBP: Reg = Reg(5);
pub(super) const RSI: Reg = Reg(6);
pub(super) const RDI: Reg = Reg(7);

/// A register or memory operand.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Reg(Reg),
    /// `[base + offset]`
    At(Reg, i32),
    /// `[base + (index << shift) + offset]`
    Indexed {
        base: Reg,
        index: Reg,
        shift: u8,
        offset: i32,
    },
}

impl From<Reg> for Place {
    fn from(register: Reg) -> Self {
        Self::Reg(register)
    }
}

/// Named as the guest names them, so a word is 32 bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Size {
    Byte,
    Half,
    Word,
    Long,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Alu {
    Add,
    Or,
    Adc,
    Sbb,
    And,
    Sub,
    Xor,
    Cmp,
}

#[derive(Clone, Copy)]
pub(super) enum Rotate {
    Ror = 1,
    Rcr = 3,
    Shl = 4,
    Shr = 5,
    Sar = 7,
}

/// A condition code. `!` gives its opposite.
#[derive(Clone, Copy)]
pub(super) struct Test(u8);

impl Test {
    pub const OVERFLOW: Self = Self(0);
    pub const BELOW: Self = Self(2);
    pub const ZERO: Self = Self(4);
    pub const ABOVE: Self = Self(7);
    pub const SIGN: Self = Self(8);
    pub const LESS: Self = Self(12);
    pub const GREATER: Self = Self(15);
}

impl std::ops::Not for Test {
    type Output = Self;

    fn not(self) -> Self {
        Self(self.0 ^ 1)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Label(usize);

/// Positions count from the start of the arena.
pub(super) struct Assembler {
    origin: usize,
    bytes: Vec<u8>,
    labels: Vec<Option<usize>>,
    /// Where each displacement is in `bytes`, and what it leads to.
    references: Vec<(usize, Label)>,
}

impl Assembler {
    pub fn at(origin: usize) -> Self {
        Self { origin, bytes: Vec::new(), labels: Vec::new(), references: Vec::new() }
    }

    pub fn position(&self) -> usize {
        self.origin + self.bytes.len()
    }

    pub fn finish(mut self) -> Vec<u8> {
        for (at, label) in self.references {
            let target = self.labels[label.0].expect("every label that is used is bound");
            let displacement = target.wrapping_sub(self.origin + at + 4) as u32;
            self.bytes[at..at + 4].copy_from_slice(&displacement.to_le_bytes());
        }
        self.bytes
    }

    pub fn label(&mut self) -> Label {
        self.labels.push(None);
        Label(self.labels.len() - 1)
    }

    pub fn label_at(&mut self, position: usize) -> Label {
        self.labels.push(Some(position));
        Label(self.labels.len() - 1)
    }

    pub fn bind(&mut self, label: Label) {
        self.labels[label.0] = Some(self.position());
    }

    fn branch(&mut self, opcode: &[u8], label: Label) {
        self.bytes.extend(opcode);
        self.references.push((self.bytes.len(), label));
        self.bytes.extend([0; 4]);
    }

    pub fn jump(&mut self, label: Label) {
        self.branch(&[0xE9], label);
    }

    pub fn jump_if(&mut self, test: Test, label: Label) {
        self.branch(&[0x0F, 0x80 | test.0], label);
    }

    /// A jump that goes nowhere until it is redirected. Returns where its aligned displacement is.
    pub fn open_jump_if(&mut self, test: Test) -> usize {
        const NOPS: [&[u8]; 4] = [&[0x66, 0x90], &[0x90], &[], &[0x0F, 0x1F, 0x00]];
        self.bytes.extend(NOPS[self.position() % 4]);
        self.bytes.extend([0x0F, 0x80 | test.0, 0, 0, 0, 0]);
        self.position() - 4
    }

    pub fn call(&mut self, label: Label) {
        self.branch(&[0xE8], label);
    }

    pub fn jump_to(&mut self, target: Reg) {
        self.encode(Size::Word, &[0xFF], 4, target.into());
    }

    pub fn call_to(&mut self, target: Reg) {
        self.encode(Size::Word, &[0xFF], 2, target.into());
    }

    pub fn ret(&mut self) {
        self.bytes.push(0xC3);
    }

    /// Prefixes, opcode, ModRM, SIB and displacement. `reg` is a register or an opcode extension.
    fn encode(&mut self, size: Size, opcode: &[u8], reg: u8, place: Place) {
        let (base, index, offset) = match place {
            Place::Reg(base) => (base.0, None, None),
            // RSP and R12 can only be a base through a SIB byte, in which RSP means no index.
            Place::At(base, offset) => {
                (base.0, (base.0 & 7 == 4).then_some((RSP.0, 0)), Some(offset))
            }
            Place::Indexed { base, index, shift, offset } => {
                (base.0, Some((index.0, shift)), Some(offset))
            }
        };
        if size == Size::Half {
            self.bytes.push(0x66);
        }
        let index_high = index.map_or(0, |(index, _)| index >> 3);
        let rex = (u8::from(size == Size::Long) << 3)
            | ((reg >> 3) << 2)
            | (index_high << 1)
            | (base >> 3);
        // Without the prefix, byte registers 4 to 7 would be AH to BH.
        if rex != 0 || size == Size::Byte {
            self.bytes.push(0x40 | rex);
        }
        self.bytes.extend(opcode);
        let (mode, offset_bytes) = match offset {
            None => (3, 0),
            Some(0) if base & 7 != 5 => (0, 0),
            Some(-128..128) => (1, 1),
            Some(_) => (2, 4),
        };
        self.bytes
            .push((mode << 6) | ((reg & 7) << 3) | if index.is_some() { 4 } else { base & 7 });
        self.bytes
            .extend(index.map(|(index, shift)| (shift << 6) | ((index & 7) << 3) | (base & 7)));
        self.bytes.extend(&offset.unwrap_or(0).to_le_bytes()[..offset_bytes]);
    }

    /// For opcodes whose low bit chooses between a byte and the rest.
    fn encode_sized(&mut self, size: Size, opcode: u8, reg: u8, place: Place) {
        self.encode(size, &[opcode | u8::from(size != Size::Byte)], reg, place);
    }

    /// For opcodes that end in a register's number.
    fn encode_short(&mut self, size: Size, opcode: &[u8], last: u8, register: Reg) {
        let rex = (u8::from(size == Size::Long) << 3) | (register.0 >> 3);
        self.bytes.extend((rex != 0).then_some(0x40 | rex));
        self.bytes.extend(opcode);
        self.bytes.push(last | (register.0 & 7));
    }

    fn immediate(&mut self, size: Size, value: u32) {
        self.bytes.extend(&value.to_le_bytes()[..[1, 2, 4, 4][size as usize]]);
    }

    /// Loads, zero-extending anything shorter than a word. Moving a register to itself emits nothing.
    pub fn load(&mut self, size: Size, to: Reg, from: impl Into<Place>) {
        let from = from.into();
        match size {
            Size::Byte => self.encode(Size::Byte, &[0x0F, 0xB6], to.0, from),
            Size::Half => self.encode(Size::Word, &[0x0F, 0xB7], to.0, from),
            _ if from == to.into() => {}
            _ => self.encode(size, &[0x8B], to.0, from),
        }
    }

    /// Sign-extends a byte or a half to a word, or a word to a long.
    pub fn load_signed(&mut self, size: Size, to: Reg, from: impl Into<Place>) {
        match size {
            Size::Byte => self.encode(Size::Byte, &[0x0F, 0xBE], to.0, from.into()),
            Size::Half => self.encode(Size::Word, &[0x0F, 0xBF], to.0, from.into()),
            _ => self.encode(Size::Long, &[0x63], to.0, from.into()),
        }
    }

    pub fn load_pointer<T>(&mut self, to: Reg, pointer: *const T) {
        self.encode_short(Size::Long, &[], 0xB8, to);
        self.bytes.extend(pointer.expose_provenance().to_le_bytes());
    }

    pub fn lea(&mut self, size: Size, to: Reg, address: Place) {
        self.encode(size, &[0x8D], to.0, address);
    }

    pub fn store(&mut self, size: Size, to: Place, from: Reg) {
        if to != from.into() {
            self.encode_sized(size, 0x88, from.0, to);
        }
    }

    pub fn store_constant(&mut self, size: Size, to: impl Into<Place>, value: u32) {
        self.encode_sized(size, 0xC6, 0, to.into());
        self.immediate(size, value);
    }

    pub fn move_if(&mut self, test: Test, to: Reg, from: impl Into<Place>) {
        self.encode(Size::Word, &[0x0F, 0x40 | test.0], to.0, from.into());
    }

    pub fn set_if(&mut self, test: Test, to: impl Into<Place>) {
        self.encode(Size::Byte, &[0x0F, 0x90 | test.0], 0, to.into());
    }

    pub fn alu(&mut self, op: Alu, size: Size, to: Reg, from: impl Into<Place>) {
        self.encode_sized(size, ((op as u8) << 3) | 2, to.0, from.into());
    }

    pub fn alu_into(&mut self, op: Alu, size: Size, to: Place, from: Reg) {
        self.encode_sized(size, (op as u8) << 3, from.0, to);
    }

    /// For a long, the constant is sign-extended.
    pub fn alu_constant(&mut self, op: Alu, size: Size, to: impl Into<Place>, value: u32) {
        if size != Size::Byte && i8::try_from(value as i32).is_ok() {
            self.encode(size, &[0x83], op as u8, to.into());
            self.immediate(Size::Byte, value);
        } else {
            self.encode_sized(size, 0x80, op as u8, to.into());
            self.immediate(size, value);
        }
    }

    pub fn test(&mut self, size: Size, register: Reg) {
        self.encode_sized(size, 0x84, register.0, register.into());
    }

    pub fn test_low_bits(&mut self, register: Reg, mask: u8) {
        self.encode(Size::Byte, &[0xF6], 0, register.into());
        self.bytes.push(mask);
    }

    /// Shifting by nothing emits nothing.
    pub fn shift(&mut self, op: Rotate, size: Size, register: Reg, amount: u32) {
        if amount != 0 {
            self.encode_sized(size, 0xC0, op as u8, register.into());
            self.immediate(Size::Byte, amount);
        }
    }

    pub fn shift_by_cl(&mut self, op: Rotate, size: Size, register: Reg) {
        self.encode_sized(size, 0xD2, op as u8, register.into());
    }

    pub fn multiply(&mut self, size: Size, to: Reg, by: impl Into<Place>) {
        self.encode(size, &[0x0F, 0xAF], to.0, by.into());
    }

    /// Divides EDX:EAX, unsigned. EAX gets the quotient, and EDX the remainder.
    pub fn divide(&mut self, by: Reg) {
        self.encode(Size::Word, &[0xF7], 6, by.into());
    }

    pub fn not(&mut self, register: Reg) {
        self.encode(Size::Word, &[0xF7], 2, register.into());
    }

    pub fn highest_bit(&mut self, to: Reg, from: Place) {
        self.encode(Size::Word, &[0x0F, 0xBD], to.0, from);
    }

    pub fn swap_bytes(&mut self, register: Reg) {
        self.encode_short(Size::Word, &[0x0F], 0xC8, register);
    }

    pub fn invert_carry(&mut self) {
        self.bytes.push(0xF5);
    }

    pub fn push(&mut self, register: Reg) {
        self.encode_short(Size::Word, &[], 0x50, register);
    }

    pub fn pop(&mut self, register: Reg) {
        self.encode_short(Size::Word, &[], 0x58, register);
    }
}
