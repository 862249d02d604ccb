asm_runtime::asm! {
    machine M {
        dynamic count: u8 = 0;
        dynamic flag: bool = false;
        dynamic r: Option<u8>;
        external g(k: u8): u8;
        rule main {
            count := flag;
            if g("one") == 1 {}
            if count {}
            r := "text";
            if r == true {}
            count := "1".parse::<u8>()?;
            count := cuont;
        }
    }
}

fn main() {}
