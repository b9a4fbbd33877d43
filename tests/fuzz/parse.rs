//! Any bytes, as a saved file and as the preprocessor's output, get a unit or an error: no panic and no hang.
#![no_main]

// The front end is private to the library, and needs nothing of it but the IR.
#[allow(dead_code, unused_imports)]
#[path = "../../src/front/mod.rs"]
mod front;
#[allow(dead_code, unused_imports)]
#[path = "../../src/ir/mod.rs"]
mod ir;

/// The library also runs the front end on a large stack.
const STACK: usize = 64 << 20;

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let read = || {
        front::layout(text, text);
        let Ok(unit) = front::Input::new("fuzz.c", text, text).and_then(|input| Ok(input.parse()?.0)) else { return };
        for span in unit.functions.iter().filter_map(|function| function.origin.span) {
            assert!(span.start <= span.open && span.open < span.close, "{span:?}");
            assert!(b"{%".contains(&text[span.open]) && b"}%".contains(&text[span.close]), "{span:?}");
        }
    };
    std::thread::scope(|scope| drop(std::thread::Builder::new().stack_size(STACK).spawn_scoped(scope, read).unwrap()));
});
