use std::sync::atomic::AtomicBool;

use regex_automata::Input;

use super::search::Interrupted;
use super::*;

/// Checks that `pattern` matches each of `matching`, and none of `others`.
#[track_caller]
fn check(pattern: &str, flags: &str, matching: &[&str], others: &[&str]) {
    let regex = compile(pattern, flags).unwrap_or_else(|refusal| panic!("{pattern}: {refusal}"));
    for text in matching {
        assert!(regex.is_match(text, &AtomicBool::new(false)).unwrap(), "{pattern} should match {text:?}");
    }
    for text in others {
        assert!(!regex.is_match(text, &AtomicBool::new(false)).unwrap(), "{pattern} should not match {text:?}");
    }
}

#[test]
fn classes_are_those_of_xpath() {
    check(r"^\w{3,30}$", "", &["bob", "zoë_1", "a+b"], &["ab", "a b c", "a-b"]);
    check(r"^\W$", "", &["-", " "], &["_", "$"]);
    check(r"^\s$", "", &[" ", "\t"], &["\u{A0}", "\u{C}"]);
    check(r"^\i\c*$", "", &["x:a-1.b"], &["1a", "a b"]);
    check(r"^[\I\d]$", "", &["-", "7"], &["a"]);
    check(r"^\p{IsThai}\P{IsBasicLatin}$", "", &["กé"], &["กe", "éé"]);
    check(r"^[\p{IsLatin-1Supplement}\p{IsGreek}]+$", "", &["éλ"], &["e"]);
    check(r"^[a-z-[aeiou-[u]]]$", "", &["b", "u"], &["a", "-"]);
    check(r"^[^0-9-[a-f]]$", "", &["g"], &["1", "a"]);
    check(r"^[a&&b~~]+$", "", &["a&b~"], &["c"]);
    check(r"^[-a][a-][+--][\w-.]$", "", &["--,-", "aa+."], &["b-,-"]);
    check(r"^[a-[a]]?$", "", &[""], &["a"]);
    check(r"^[.$^(|]\.$", "", &["$.", "(."], &["a.", "$a"]);
}

#[test]
fn flags_are_those_of_xpath() {
    check("^a.b$", "", &["a-b"], &["a\nb", "a\rb", "a-b\n"]);
    check("^a.b$", "s", &["a\nb", "a\rb"], &[]);
    check("^b$", "m", &["a\nb\nc"], &["a\rb"]);
    check("a b#c [ ]", "x", &["ab#c "], &["a b#c ", "ab", "ab#c"]);
    check(r"a\ sb\ z", "x", &["a\tb z"], &["a sb z"]);
    check(r"^[a-c][^q]\p{Lu}[\p{Ll}X]$", "i", &["BzAx"], &["bQAx", "bzax", "bzAB"]);
    check("a.[b", "qi", &["A.[B"], &["ax[b"]);
}

#[test]
fn rusts_syntax_stands_where_xpath_has_none() {
    check(r"\bcat\b", "", &["a cat"], &["concat"]);
    check(r"^(?i)[a-c](?-i:[x])(?s:.)$", "", &["Bx\n"], &["BX\n"]);
    check(r"^((?i)[a])[b]$", "", &["Ab"], &["AB"]);
    check(r"^[[:alpha:]][a-z&&[^x]][\w--\d][]a]$", "", &["Aba]"], &["Axa]", "Ab1]"]);
    check(r"\A(?<n>\x41)[\u{42}-\x44]\pL\p{Greek}\z", "", &["ACéλ"], &["AEéλ"]);
    check("(?x) a # no [class\n \\s b", "", &["a b"], &["ab"]);
    check(r"^(?-u:\w)$", "", &["a"], &["é"]);
}

#[test]
fn an_invalid_pattern_differs_from_one_that_cannot_be_run() {
    for pattern in ["(open", "[open", "[z-a]", "*", r"\", r"\1(a)", r"\p{IsNowhere}", r"[\b]", "(?=a)", r"\xé", "(?"] {
        assert!(matches!(compile(pattern, ""), Err(Refusal::Invalid(_))), "{pattern}");
    }
    assert!(matches!(compile("a", "g"), Err(Refusal::Invalid(_))));
    let deep = format!("{}a{}", "(".repeat(300), ")".repeat(300));
    let subtractions = format!("{}[a{}", "[a-".repeat(100), "]".repeat(101));
    for pattern in [r"(a)\1", "a{99999999999}", &deep, &subtractions, &"(a?)".repeat(2000)] {
        assert!(matches!(compile(pattern, ""), Err(Refusal::Unsupported(_))), "{pattern}");
    }
}

fn random_pattern(random: &mut fastrand::Rng, depth: u32) -> String {
    let mut part = || random_pattern(&mut random.fork(), depth - 1);
    if depth == 0 {
        return ["a", "b", "é", ".", "[ab]", "^", "$", r"\b", "", " "][random.usize(..10)].to_owned();
    }
    let (left, right) = (part(), part());
    match random.usize(..4) {
        0 => format!("({left}|{right})"),
        1 => format!("({left}){}", ["*", "+", "?", "*?", "+?", "{2}", "{1,3}"][random.usize(..7)]),
        _ => left + &right,
    }
}

#[test]
fn the_simulation_finds_the_groups_that_rusts_engine_does() {
    let mut random = fastrand::Rng::with_seed(3);
    let calm = AtomicBool::new(false);
    for _ in 0..400 {
        let source = random_pattern(&mut random, 3);
        let pattern = compile(&source, ["", "m"][random.usize(..2)]).unwrap();
        for _ in 0..10 {
            let text: String = (0..random.usize(..9)).map(|_| ['a', 'b', 'é', ' ', '\n'][random.usize(..5)]).collect();
            let input = Input::new(&text).range(random.usize(..=text.len())..);
            let (mut expected, mut found) = (vec![None; 2 * pattern.groups()], vec![None; 2 * pattern.groups()]);
            if pattern.find(&input, &mut expected, &calm).unwrap().is_none() {
                expected.fill(None);
            }
            simulation::simulate(pattern.nfa(), &input, &mut found, &calm).unwrap();
            assert_eq!(found, expected, "{source} in {text:?} from {}", input.start());
        }
    }
}

#[test]
fn a_long_search_has_the_same_answer_and_heeds_the_alarm() {
    let calm = AtomicBool::new(false);
    // The lazy DFA gives up on the second, since it doesn't know which letters beyond ASCII are a word's.
    for source in ["x(y{1,9000})z", r"\bx(y{1,9000})z"] {
        let pattern = compile(source, "").unwrap();
        let text = format!("{} xyyz xyz", "é".repeat(5000));
        let mut slots = [None; 4];
        let found = pattern.find(&Input::new(&text), &mut slots, &calm).unwrap().unwrap();
        assert_eq!((found.range(), slots[2].unwrap().get()), (10_001..10_005, 10_002));
        assert_eq!(pattern.is_match(&text, &calm), Ok(true));
        assert_eq!(pattern.is_match(&text.replace('z', ""), &calm), Ok(false));
        let raised = AtomicBool::new(true);
        assert_eq!(simulation::simulate(pattern.nfa(), &Input::new(&text), &mut [], &raised), Err(Interrupted));
    }
}
