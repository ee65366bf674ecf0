//! What the compiler has recorded of an algorithm, be it a module, a BPF object or one of
//! Linux's files: the source line of an instruction, and the layout of the private state.

mod state;

use std::collections::BTreeMap;
use std::path::Path;

use addr2line::gimli::{self, EndianSlice, LittleEndian};
use object::{Object, ObjectSection, ObjectSymbol, RelocationKind, RelocationTarget, SymbolKind};

pub use state::Field;

type Reader<'a> = EndianSlice<'a, LittleEndian>;

/// An object file that has not been linked.
pub struct DebugInfo<'a> {
    file: object::File<'a>,
    /// The sections of DWARF, relocated.
    sections: BTreeMap<&'a str, Vec<u8>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub function: Option<String>,
    pub file: String,
    pub line: Option<u32>,
}

/// Each section would start at 0. This gives it an address of its own, unless it is DWARF's.
fn start_of(section: &object::Section<'_, '_>) -> u64 {
    match section.name().is_ok_and(|name| name.starts_with(".debug_")) {
        true => 0,
        false => (section.index().0 as u64) << 20,
    }
}

/// Whether a path is one of Linux's headers, or of ours for modules.
fn is_a_header_of_the_kernel(path: &str) -> bool {
    const FOLDERS: [&str; 7] = [
        "include/asm",
        "include/linux/",
        "include/net/",
        "include/uapi/",
        "include/vdso/",
        "include/bpf/",
        "/front/",
    ];
    FOLDERS.iter().any(|folder| path.contains(folder)) || path.ends_with("vmlinux.h")
}

impl<'a> DebugInfo<'a> {
    /// `None` if it has no debug information that can be read.
    pub fn of(object: &'a [u8]) -> Option<Self> {
        let mut info = Self {
            file: object::File::parse(object).ok()?,
            sections: BTreeMap::new(),
        };
        for section in info.file.sections() {
            if let Some(name) = section
                .name()
                .ok()
                .filter(|name| name.starts_with(".debug_"))
            {
                info.sections.insert(name, info.relocated(&section)?);
            }
        }
        info.sections.contains_key(".debug_info").then_some(info)
    }

    fn address_of(&self, symbol: &object::Symbol<'_, '_>) -> Option<u64> {
        let section = self.file.section_by_index(symbol.section_index()?).ok()?;
        Some(start_of(&section).wrapping_add(symbol.address()))
    }

    fn relocated(&self, section: &object::Section<'_, '_>) -> Option<Vec<u8>> {
        let mut bytes = section.data().ok()?.to_vec();
        for (at, relocation) in section.relocations() {
            let (RelocationKind::Absolute, RelocationTarget::Symbol(symbol)) =
                (relocation.kind(), relocation.target())
            else {
                continue;
            };
            let target = self.address_of(&self.file.symbol_by_index(symbol).ok()?);
            let size = usize::from(relocation.size() / 8).min(size_of::<u64>());
            let place = bytes.get_mut(at as usize..)?.get_mut(..size)?;
            let mut addend = relocation.addend().to_le_bytes();
            if relocation.has_implicit_addend() {
                addend[..size].copy_from_slice(place);
            }
            let value = u64::from_le_bytes(addend).wrapping_add(target.unwrap_or(0));
            place.copy_from_slice(&value.to_le_bytes()[..size]);
        }
        Some(bytes)
    }

    fn dwarf(&self) -> gimli::Result<gimli::Dwarf<Reader<'_>>> {
        gimli::Dwarf::load(|id| {
            let section = self.sections.get(id.name()).map_or(&[][..], Vec::as_slice);
            Ok(Reader::new(section, LittleEndian))
        })
    }

    /// The line of the algorithm's own that an instruction was compiled from.
    pub fn place(&self, instruction: &Instruction) -> Option<Place> {
        let namesakes = self.file.symbols();
        let namesakes = namesakes.filter(|symbol| is_function(symbol, &instruction.function));
        // Two files may each have a static function of that name.
        let symbol = namesakes.min_by_key(|symbol| symbol.size().abs_diff(instruction.size))?;
        let context = addr2line::Context::from_dwarf(self.dwarf().ok()?).ok()?;
        let address = self.address_of(&symbol)? + instruction.offset;
        let unit = context.find_dwarf_and_unit(address).skip_all_loads()?;
        let root = unit
            .comp_dir
            .map(|dir| dir.to_string_lossy())
            .unwrap_or_default();
        let mut frames = context.find_frames(address).skip_all_loads().ok()?;
        while let Some(frame) = frames.next().ok()? {
            let (location, function) = (frame.location?, frame.function);
            let file = Path::new(location.file?);
            if is_a_header_of_the_kernel(&file.to_string_lossy()) {
                continue;
            }
            let file = file.strip_prefix(&*root).unwrap_or(file).to_string_lossy();
            return Some(Place {
                function: function.and_then(|name| Some(name.raw_name().ok()?.into())),
                file: file.trim_start_matches("./").into(),
                line: location.line,
            });
        }
        None
    }

    /// The numbers in the algorithm's private state, in their order.
    pub fn state(&self) -> Vec<Field> {
        let fields = self.dwarf().and_then(|dwarf| state::fields(&dwarf));
        fields.unwrap_or_default()
    }
}

fn is_function(symbol: &object::Symbol<'_, '_>, name: &str) -> bool {
    symbol.kind() == SymbolKind::Text && symbol.is_definition() && symbol.name() == Ok(name)
}

/// An address as the kernel prints it, such as `grow+0x5/0x9 [mine]`.
#[derive(Debug, PartialEq, Eq)]
pub struct Instruction {
    pub function: String,
    offset: u64,
    size: u64,
    pub module: Option<String>,
}

impl Instruction {
    pub fn parse(text: &str) -> Option<Self> {
        let mut words = text.split([' ', '[', ']']).filter(|word| !word.is_empty());
        let (function, rest) = words.next()?.split_once("+0x")?;
        let (offset, size) = rest.split_once("/0x")?;
        Some(Self {
            function: function.into(),
            offset: u32::from_str_radix(offset, 16).ok()?.into(),
            size: u64::from_str_radix(size, 16).ok()?,
            module: words.next().map(String::from),
        })
    }

    /// Whether this object file has its function.
    pub fn is_in(&self, object: &[u8]) -> bool {
        let mut symbols = object::File::parse(object).into_iter();
        symbols.any(|file| {
            file.symbols()
                .any(|each| is_function(&each, &self.function))
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_address_is_read_as_the_kernel_prints_it() {
        let expected = Instruction {
            function: "grow.cold".into(),
            offset: 0x15,
            size: 0x90,
            module: Some("mine".into()),
        };
        assert_eq!(
            Instruction::parse("grow.cold+0x15/0x90 [mine]"),
            Some(expected)
        );
        assert_eq!(Instruction::parse("0x40001234"), None);
    }

    fn bic() -> &'static [u8] {
        crate::loader::with_debug_info("bpf_bic", &Default::default()).unwrap()
    }

    #[test]
    fn a_bpf_objects_state_has_its_own_names() {
        let fields = DebugInfo::of(bic()).unwrap().state();
        assert!(
            fields.iter().any(|field| field.name == "w_max"),
            "{fields:?}"
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_damaged_object_gives_no_field_outside_the_state(
            damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..20),
        ) {
            let mut object = bic().to_vec();
            for (at, byte) in damage {
                *at.get_mut(&mut object) = byte;
            }
            for field in DebugInfo::of(&object).map_or(Vec::new(), |info| info.state()) {
                prop_assert!(field.read(&[0; state::LARGEST as usize]) == Some(0));
            }
        }
    }
}
