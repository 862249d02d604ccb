use asm_runtime::{Machine, asm};

asm! {
    machine Untyped {
        dynamic x: usize = 0;
        external wait;
        process main {
            let words = "a b".split(' ').count();
            for word in "a b".split(' ') { wait.await; x += word.len() + words; }
        }
    }
}

asm! {
    machine Wrong {
        dynamic x: u8 = 0;
        external get: Option<u8>;
        process text: String { get.await }
        process main { select { Some(v) = get => x := v, _ = text() => {} } }
    }
}

fn main() {
    Machine::new(Wrong::new()).send(1);
}
