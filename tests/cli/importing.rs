//! `regcheck profile import`.

use rstest::rstest;

use crate::harness::{Ended, folder, mock, utf16};

const LIST: &str = include_str!("../../docs/examples/acme.csv");

fn import(list: impl AsRef<[u8]>, options: &str) -> Ended {
    folder().with_file("acme.csv", list).then(&format!("profile import acme.csv {options}"))
}

fn points(imported: &Ended) -> Vec<&str> {
    imported.stdout.lines().filter(|line| line.contains("address =")).map(str::trim).collect()
}

#[rstest]
#[case::bom_and_crlf(format!("\u{FEFF}{}", LIST.replace('\n', "\r\n")).into_bytes())]
#[case::unicode_text(utf16(&LIST.replace(';', "\t")))]
#[case::commas(LIST.replace(',', ".").replace(';', ",").into_bytes())]
#[case::quoted_decimal_commas(LIST.lines().map(|row| format!("\"{}\"\n", row.replace(';', "\",\""))).collect::<String>().into_bytes())]
#[case::other_names(LIST.replace("Register;Name;Data type", "ADDRESS; abbreviation ;TYPE").replace("uint", "U").replace("float", "f32").into_bytes())]
#[case::repeated_header(LIST.replace("Control;", &format!("\n;;;\n{}\nControl;", LIST.lines().nth(1).unwrap())).into_bytes())]
#[case::hex_and_ranges(LIST.replace("40003", "0x9C43").replace("40005", "40005-40006").into_bytes())]
#[case::workbook(include_bytes!("../../fixtures/acme.xlsx").into())]
#[case::old_workbook_from_column_c(include_bytes!("../../fixtures/acme.xls").into())]
#[case::open_document_from_column_c(include_bytes!("../../fixtures/acme.ods").into())]
#[case::markdown(LIST.lines().map(|row| format!("| {} |\n", row.replace(';', " | "))).collect::<String>().into_bytes())]
fn a_list_gives_the_same_points_however_it_was_saved(#[case] list: Vec<u8>) {
    let [clean, other] =
        [LIST.into(), list].map(|list| import(list, "--address-base 40001").exits(0));
    assert_eq!(points(&clean).len(), 10);
    assert_eq!(points(&other), points(&clean));
}

#[test]
fn it_states_what_it_assumed_and_takes_writable_points_for_actuators() {
    let imported = import(b"Address;Name;Type;Unit;Access\n1;T;sint16;0,1\xB0C;RW\n", "").exits(0);
    assert_eq!(
        points(&imported),
        [
            r#"{ address = 1, name = "T", type = "i16", unit = "°C", scale = -1, tier = "actuate" },"#
        ]
    );
    for assumed in ["high-first, assumed", "0-based, assumed", "Windows-1252"] {
        assert!(
            imported.stdout.contains(assumed) && imported.stderr.contains(assumed),
            "{assumed}"
        );
    }
}

#[rstest]
#[case("2;B;int;;;", "does not say which")]
#[case("2;B;decimal;;;", "no type that we know")]
#[case("2;B;F32;1;;", "its length is 1")]
#[case("2;B;U16;;0..1,000;", "--decimal")]
#[case("2;B;U16;;9..1;", "is empty")]
#[case("2;B;U16;;;log(x)", "no factor that we know")]
#[case("2;B;U16;;;A_SF", "neither a number nor a holding register")]
#[case("2;B;uint16le;;;", "swaps the bytes")]
#[case("1;B;U16;;;", "overlaps")]
#[case("70000;B;U16;;;", "--address-base")]
#[case(";B;U16;;;", "has no address")]
#[case("2;B;U16;;;10mA (1=10)", "more than a unit")]
#[case("2;B;string;;;", "needs a length")]
fn a_bad_row_is_named_with_its_cause(#[case] row: &str, #[case] cause: &str) {
    let list = format!("Address;Name;Type;Length;Range;Factor\n0;A;U32;;;\n\n{row}\n");
    assert_eq!(import(&list, "").exits(2).says("row 4: ").says(cause).stdout, "");
    assert_eq!(
        points(&import(&list, "--skip-bad-rows").exits(0).says("# LEFT OUT row 4")).len(),
        1
    );
}

#[test]
fn another_code_page_is_an_option_and_a_mix_is_refused() {
    import(b"Address;Name;Type\n1;\xD2\xEE\xEA;U16\n", "--encoding windows-1251")
        .exits(0)
        .says("Ток");
    let mixed = ["Address;Name;Type\n1;Größe;U16\n2;".as_bytes(), b"\xB0;U16\n"].concat();
    import(mixed, "").exits(2).says("row 3 is not UTF-8");
}

/// Each point as `table address type`, and the keys after its type.
fn summary(imported: &Ended) -> String {
    let mut table = "";
    let mut summary = Vec::new();
    for line in imported.stdout.lines().map(str::trim) {
        table = line.strip_prefix("table = ").map_or(table, |name| name.trim_matches('"'));
        if let Some((address, rest)) =
            line.strip_prefix("{ address = ").and_then(|keys| keys.split_once(','))
        {
            let keys = rest.split_once("type = ").unwrap().1.trim_end_matches(" },");
            let keys =
                keys.replace(['"', ','], "").replace(" = ", "=").replace("tier=actuate", "rw");
            summary.push(format!("{table} {address} {keys}"));
        }
    }
    summary.join("; ")
}

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/fixtures/lists/{name}.csv", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[rstest]
#[case(
    "01-divisor-scalefactor",
    "",
    "holding 10 u16 scale=-1 range=[0 6553.5]; holding 11 i16 scale=-2 range=[-327.68 327.67]; holding 12 u16 scale=2 range=[0 6553500]"
)]
#[case(
    "02-times-ten",
    "",
    "holding 700 i16 unit=°C scale=-1; holding 701 i16; holding 702 i16 unit=°C scale=-1"
)]
#[case("03-function-column", "", "holding 256 u16 unit=s; input 0 f32 unit=V; input 2 f32 unit=A")]
#[case(
    "04-writable-column",
    "",
    "holding 1 u16; holding 2 u16 rw; holding 3 u16 rw; holding 4 u16"
)]
#[case("05-five-digit", "", "holding 0 u16; holding 1 u16; input 0 i16")]
#[case("05-five-digit", "--address-base 40001", "holding 0 u16; holding 1 u16; input 0 i16")]
#[case(
    "05-five-digit",
    "--address-base 0",
    "holding 40001 u16; holding 40002 u16; input 30001 i16"
)]
#[case(
    "06-gain",
    "",
    "holding 2100 i16 unit=V scale=-1; holding 2101 i16 unit=A scale=-2; holding 2102 u16 unit=% scale=-1 rw"
)]
#[case(
    "07-transform",
    "",
    "holding 100 u16 unit=V scale=-1; holding 101 u16 unit=A scale=-2; holding 102 u16"
)]
#[case(
    "08-units-and-enums",
    "",
    "holding 20 u16 values=holding-20; holding 21 u16 unit=W; holding 22 i16 unit=Degrees celsius"
)]
#[case("09-several-units", "--unit 2", "holding 20 u16; holding 21 i16")]
#[case("10-base-30001", "--address-base 30001", "input 0 u16; input 1 i16; input 2 u16")]
#[case(
    "11-end-column",
    "",
    "holding 100 u16 repeat=4; holding 104 u16 unit=V scale=-1; holding 105 i32 unit=W factor=-1"
)]
#[case(
    "12-start-end",
    "",
    "holding 101 string words=8; holding 109 i16 unit=A scaled-by=110; holding 110 i16; holding 111 u32 unit=Wh; holding 113 u16 rw"
)]
#[case(
    "13-endian-types",
    "",
    "holding 10 u16 unit=V scale=-1; holding 11 u32 word-order=low-first unit=kWh scale=-1; holding 13 f32 word-order=low-first unit=°C; holding 15 u16"
)]
#[case(
    "14-empty-first-name",
    "",
    "holding 0 i16 unit=mA scale=1; holding 1 u16 unit=mV scale=1; holding 2 u16 unit=%; holding 3 string words=5"
)]
#[case("15-german", "", "holding 0 i16 rw; holding 10 f32 unit=V; holding 12 f32 unit=A")]
#[case(
    "16-german-suffixed",
    "",
    "holding 30101 u32 scale=-2; holding 30103 i32; holding 40101 u32 scale=-1 rw"
)]
#[case(
    "17-title-division",
    "",
    "holding 1 i16 unit=°C scale=-1 range=[5 35]; holding 2 u16 range=[0 3]; input 1 i16 unit=°C scale=-1"
)]
#[case(
    "18-cell-forms",
    "",
    "holding 0 string words=4; holding 4 i16 scale=-1; holding 5 i16 range=[-200 200]; holding 6 u16 range=[0 32.5]; holding 7 i16 factor=-10"
)]
#[case("19-no-type", "", "holding 20 u16 unit=% rw; input 16 u16 unit=°C scale=-1; coil 5 bool")]
#[case(
    "20-no-header",
    "--column address=1 --column name=2 --column type=3",
    "holding 1 i16; holding 2 u16; holding 3 u16"
)]
#[case(
    "21-struct-types",
    "",
    "holding 100 f32 unit=PPM; holding 102 f32 unit=PPM rw; holding 104 u16 rw"
)]
#[case("22-abbreviated-header", "", "holding 2 u16 unit=W; holding 5 u32 unit=Wh; holding 9 u16")]
fn lists_in_the_shapes_of_real_ones_import_right(
    #[case] name: &str,
    #[case] options: &str,
    #[case] points: &str,
) {
    assert_eq!(summary(&import(sample(name), options).exits(0)), points);
}

#[rstest]
#[case::wire_address_beside_the_number(
    "Register,Offset,Name,Type\n30001,0,A,U16\n30002,1,B,U16\n40001,0,C,U16\n40002,1,D,U16",
    "--column address=Register --address-base 40001",
    "holding 0 u16; holding 1 u16; input 0 u16; input 1 u16"
)]
#[case::two_numberings(
    "Register,Address (hex),Name,Type\n30001,0000,A,F32\n30011,000A,B,F32\n30017,0010,C,F32",
    "",
    "input 0 f32; input 10 f32; input 16 f32"
)]
#[case::six_digits(
    "Address,Name,Type\n300001,A,U16\n400011,B,U16",
    "",
    "holding 10 u16; input 0 u16"
)]
#[case::two_header_rows(
    "Name,Address,,Type,Range,\n,Dec,Hex,,Min,Max\nA,16,10,U16,0,5",
    "",
    "holding 16 u16 range=[0 5]"
)]
#[case::titles(
    "Input registers\nAddr;Name;Type\n1;A;U16\nHolding registers\nAddr;Name;Type;R/W\n1;B;U16;R/W",
    "",
    "holding 1 u16 rw; input 1 u16"
)]
#[case::unknown_language(
    "Osoite,Nimi,Tyyppi,Yksikkö,Käyttö\n5,Jännite,uint16,V,R\n6,Raja,int16,A,R/W",
    "",
    "holding 5 u16 unit=V; holding 6 i16 unit=A rw"
)]
#[case::offset_and_odd_factor(
    "Address,Name,Type,Resolution,Offset\n1,A,U16,0.25,-40",
    "",
    "holding 1 u16 factor=0.25 offset=-40"
)]
#[case::formula(
    "Address,Name,Type,Formula\n1,A,U16,x/10-273",
    "",
    "holding 1 u16 scale=-1 offset=-273"
)]
#[case::powers_of_ten(
    "Address,Name,Type,Scale factor\n1,A,U16,-2\n2,B,U16,0\n3,C,U16,1",
    "",
    "holding 1 u16 scale=-2; holding 2 u16; holding 3 u16 scale=1"
)]
#[case::decimals(
    "Address,Name,Type,Decimals\n1,A,U16,1\n2,B,F32,2",
    "",
    "holding 1 u16 scale=-1; holding 2 f32"
)]
#[case::decimals_for_display(
    "Address,Name,Type,Factor,Decimals\n1,A,U16,1,1\n2,B,U16,0.1,2",
    "",
    "holding 1 u16; holding 2 u16 scale=-1"
)]
#[case::given_direction(
    "Address,Name,Type,Scale\n1,A,U16,10",
    "--factor divides",
    "holding 1 u16 scale=-1"
)]
#[case::lengths_in_bytes(
    "Address,Name,Type,Size\n1,A,U32,4\n3,B,U16,2\n4,C,string,16",
    "",
    "holding 1 u32; holding 3 u16; holding 4 string words=8"
)]
#[case::sign_apart(
    "Address,Name,Words,Signed\n1,A,2,yes\n3,B,1,no",
    "",
    "holding 1 i32; holding 3 u16"
)]
#[case::read_and_write_codes(
    "Address,Name,Type,Read,Write\n1,A,U16,04,\n1,B,U16,03,06/16",
    "",
    "holding 1 u16 rw; input 1 u16"
)]
#[case::read_only_flag(
    "Address,Name,Type,Read only\n1,A,U16,yes\n2,B,U16,no",
    "",
    "holding 1 u16; holding 2 u16 rw"
)]
#[case::order_column(
    "Address,Name,Type,Byte order\n1,A,F32,CDAB\n3,B,F32,ABCD",
    "",
    "holding 1 f32 word-order=low-first; holding 3 f32"
)]
#[case::bits_of_a_register(
    "Address,Name,Type,Table,Access\n1,A,bit,holding,RW\n1,B,bit,holding,RW",
    "",
    "holding 1 u16"
)]
#[case::own_types(
    "Address,Name,Type\n1,A,INT\n2,B,",
    "--type INT=S16 --type F32",
    "holding 1 i16; holding 2 f32"
)]
#[case::lengths_by_their_numbers(
    "Address,Name,Type,N\n1,A,F32,2\n3,B,string,8",
    "",
    "holding 1 f32; holding 3 string words=8"
)]
#[case::chinese(
    "地址,名称,类型,单位,增益,读写\n1,电压 U,I16,V,10,ＲＷ",
    "--factor divides",
    "holding 1 i16 unit=V scale=-1 rw"
)]
#[case::one_section(
    "Service,Address,Name,Type\nmeter,1,A,U16\npump,1,B,S16",
    "--section pump",
    "holding 1 i16"
)]
#[case::the_ends_of_a_type(
    "Address,Name,Type,Range,Access\n1,A,S16,-32768 to 32767,RW",
    "",
    "holding 1 i16 rw"
)]
#[case::range_and_step_in_the_unit(
    "Address,Name,Type,Unit\n1,A,S16,-20~90;Unit:1C\n2,B,U16,0-100 %",
    "",
    "holding 1 i16 unit=C range=[-20 90]; holding 2 u16 unit=% range=[0 100]"
)]
#[case::a_step_among_formats(
    "Address;Name;Type;Format\n1;A;S16;0,01°C\n2;B;U16;table 1\n3;C;U16;table 2\n4;D;U16;table 3",
    "",
    "holding 1 i16 unit=°C scale=-2; holding 2 u16; holding 3 u16; holding 4 u16"
)]
#[case::minimum_in_brackets(
    "Address,Name,Type,Min,Max\n1,A,S16,(10),100",
    "",
    "holding 1 i16 range=[-10 100]"
)]
fn other_shapes_import_right(#[case] list: &str, #[case] options: &str, #[case] points: &str) {
    assert_eq!(summary(&import(list, options).exits(0)), points);
}

#[rstest]
#[case("Address,Name,Type,Scale\n1,A,U16,10", "--factor")]
#[case("Address,Name,Type,Gain\n1,A,U16,0.1", "--factor")]
#[case("Address,Name,Type,Scale\n1,A,U16,-1\n2,B,U16,0", "exponent=Scale")]
#[case("Address,Name,Type,Kerroin\n1,A,U16,10\n2,B,U16,100", "factor=Kerroin")]
#[case("Address,Name,Type,Koodi\n1,A,U16,3\n2,B,U16,4", "table=Koodi")]
#[case("Address,Name,Type,Access\n1,A,U16,installer", "ignore=Access")]
#[case("Address,Register,Name,Type\n1,700,A,U16\n2,900,B,U16", "--column address=")]
#[case("Slave ID,Address,Name,Type\n1,1,A,U16\n2,1,B,U16", "--unit")]
#[case("Device,Address,Name,Type\n1,1,A,U16\n2,2,B,U16", "--unit")]
#[case("Address,Name,Type,Conv\n1,A,U16,0.5\n2,B,U16,0.25", "factor=Conv")]
#[case("Address,Name,Type,Step\n1,A,U16,0.1", "factor=Step")]
#[case("Address,Name,Type,Note\n1,A,U16,in 0.1 V\n2,B,U16,x100", "ignore=Note")]
#[case("Address,Name,Type,Raw min,Raw max,Min,Max\n1,A,U16,0,4095,0,100", "--column max=")]
#[case("Address,Name\n0,A\n2,B\n4,C\n6,D", "--type F32")]
#[case("1,A,U16,10\n2,B,U16,1", "--column address=1")]
#[case("Address,Type\n1,U16", "The headers are: 1 `Address`, 2 `Type`")]
fn a_doubt_stops_the_import_with_the_option_that_settles_it(
    #[case] list: &str,
    #[case] option: &str,
) {
    assert_eq!(import(list, "").exits(2).says(option).stdout, "");
}

#[rstest]
#[case::two_headers(
    "Address,Name,Type\n1,A,U16\nAddress,Name,Type,Conv\n2,B,U16,0.5\n3,C,U16,0.25"
)]
#[case::one_header_twice("Address,Name,Type,X,X\n1,A,U16,a,0.5\n2,B,U16,b,0.25")]
#[case::a_step_among_texts(
    "Address,Name,Type,Wert's\n1,A,U16,0.1 V\n2,B,U16,a\n3,C,U16,b\n4,D,U16,c"
)]
#[case::no_access("Address,Name,Type,Access\n1,A,U16,installer")]
fn each_column_option_that_a_refusal_advises_works(#[case] list: &str) {
    let refusal = import(list, "").exits(2).stderr;
    let advised = lazy_regex::regex!(r"--column (\S+?),?(?:\s|$)").captures_iter(&refusal);
    let advised = Vec::from_iter(advised.map(|found| found[1].to_owned()));
    assert!(!advised.is_empty(), "{refusal}");
    advised.iter().for_each(|choice| drop(import(list, &format!("--column {choice}")).exits(0)));
}

#[rstest]
#[case("registers:\n  - address: 1\n    name: A", "YAML")]
#[case("[\n  {\"address\": 1, \"name\": \"A\"}\n]", "JSON")]
#[case("[[register]]\naddress = 1\nname = 'A'", "TOML")]
fn a_format_that_is_not_imported_is_named(#[case] list: &str, #[case] format: &str) {
    import(list, "").exits(2).says(&format!("seems to be {format}"));
}

#[test]
fn a_column_that_is_left_out_is_named_with_what_it_holds() {
    import("Address,Name,Type,Xyz\n1,A,U16,7\n2,B,U16,9", "")
        .exits(0)
        .says("Xyz (numbers such as 7, 9)");
}

/// A zip file of these names and texts.
fn zipped(parts: impl IntoIterator<Item = (String, String)>) -> Vec<u8> {
    let mut file = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, part) in parts {
        file.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        std::io::Write::write_all(&mut file, part.as_bytes()).unwrap();
    }
    file.finish().unwrap().into_inner()
}

#[test]
fn a_workbooks_cell_counts_as_it_is_shown() {
    let list = |has_formula: bool| {
        let mut book = rust_xlsxwriter::Workbook::new();
        let sheet = book.add_worksheet();
        sheet
            .write_row_matrix(
                0,
                0,
                ["Address Name Type Unit Min Max Factor", "1 A U16 %"].map(|row| row.split(' ')),
            )
            .unwrap();
        sheet
            .write_row_with_format(
                1,
                4,
                [0.1, 1.0],
                &rust_xlsxwriter::Format::new().set_num_format("0%"),
            )
            .unwrap();
        if has_formula {
            sheet.set_formula_result_default("").write_formula(1, 6, "=1/10").unwrap();
        }
        // The writer marks the empty result as a text. A formula that was never worked out has no type.
        let saved = std::io::Cursor::new(book.save_to_buffer().unwrap());
        let mut saved = zip::ZipArchive::new(saved).unwrap();
        zipped((0..saved.len()).map(|place| {
            let part = saved.by_index(place).unwrap();
            (
                part.name().unwrap().into_owned(),
                std::io::read_to_string(part).unwrap().replace(r#" t="str""#, ""),
            )
        }))
    };
    import(list(false), "").exits(0).says("range = [10, 100]");
    import(list(true), "").exits(2).says("row 2: the cell in `Factor` is (a formula");
}

#[test]
fn merged_cells_and_percentages_of_an_ods_file_count() {
    let text = |text: &str, more: &str| {
        format!(
            "<table:table-cell office:value-type='string' {more}><text:p>{text}</text:p></table:table-cell>"
        )
    };
    let row = |texts: &str, rest: &str| {
        format!(
            "<table:table-row>{}{rest}</table:table-row>",
            String::from_iter(texts.split(' ').map(|it| text(it, "")))
        )
    };
    let share = |value| {
        format!("<table:table-cell office:value-type='percentage' office:value='{value}'/>")
    };
    let rows = row("Address Name Type Unit Min Max", "")
        + &row("1 A U16", &text("%", "table:number-rows-spanned='2'"))
        + &row("2 B U16", &format!("<table:covered-table-cell/>{}{}", share(0.2), share(0.8)));
    let content = format!(
        "<office:document-content><office:body><office:spreadsheet><table:table table:name='List'>{rows}</table:table></office:spreadsheet></office:body></office:document-content>"
    );
    let parts = [
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", "<manifest/>"),
        ("content.xml", &content),
    ];
    let imported =
        import(zipped(parts.map(|(name, part)| (name.into(), part.into()))), "").exits(0);
    assert!(
        points(&imported)[1].contains(r#"unit = "%", range = [20, 80]"#),
        "{}",
        imported.stdout
    );
}

#[test]
fn a_refusal_is_short_however_long_the_list() {
    let rows: String = (0..3000).map(|row| format!("{row},P{row},type{}\n", row % 500)).collect();
    let refusal = import(format!("Address,Name,Type\n{rows}"), "").exits(2);
    assert!(refusal.stderr.lines().count() < 20, "{}", refusal.stderr);
}

#[test]
fn the_import_ends_with_what_a_raw_value_would_mean() {
    let imported = import(sample("06-gain"), "").exits(0);
    assert!(imported.stderr.trim_end().ends_with("123.4 %"), "{}", imported.stderr);
    import(sample("10-base-30001"), "").exits(0).says("--address-base 40001").says("--table input");
}

#[test]
fn a_name_stays_text() {
    let imported = import(sample("24-control-characters"), "").exits(0);
    let written = imported.stdout.replace("Plain", r"Pl\u001B[2Jain");
    let listed =
        imported.with_file("own.toml", written).then("list points --profile own.toml --json");
    let names =
        Vec::from_iter(listed.json().as_array().unwrap().iter().map(|point| point["name"].clone()));
    assert_eq!(names, ["[31mLamp ]0;title", "Valve {n}", "Pl [2Jain"]);
}

/// Set `LISTS` to a folder that holds Victron Energy's own list, as `victron-register-list.xlsx`.
#[test]
#[ignore = "needs a list that is not ours to publish"]
fn victrons_list_imports_whole() {
    let list =
        std::fs::read(format!("{}/victron-register-list.xlsx", std::env::var("LISTS").unwrap()));
    let points = summary(&import(list.unwrap(), "").exits(0).says("--section NAME"));
    assert_eq!(points.split("; ").count(), 949);
    for point in [
        "holding 840 u16 unit=V DC scale=-1 range=[0 6553.5];",
        "holding 22 i16 unit=A scale=-1 rw;",
        "holding 806 u16 values=",
    ] {
        assert!(points.contains(point), "{point}");
    }
}

#[rstest]
#[case::as_listed(0, "high-first", None)]
#[case::other_order(0, "low-first", Some("--word-order high-first"))]
#[case::counted_from_one(1, "high-first", Some("one address lower"))]
#[case::five_digits(40_001, "high-first", Some("--address-base 40001"))]
fn read_says_when_the_values_suggest_another_reading(
    #[case] first: u16,
    #[case] order: &str,
    #[case] hint: Option<&str>,
) {
    let rows = [
        (0, "F32", ""),
        (2, "U16", "45..65"),
        (3, "U32", ""),
        (5, "U16", "0..3"),
        (6, "F32", ""),
        (8, "U16", "100..300"),
        (9, "U16", "0..1"),
    ];
    let rows =
        rows.map(|(at, kind, range)| format!("{},P{at},{kind},{range}\n", first + at)).concat();
    let imported =
        import(format!("Address,Name,Type,Range\n{rows}"), &format!("--word-order {order}"));
    let device = mock(vec![0x4366, 0, 50, 0, 7000, 2, 0x42C8, 0, 230, 1, 0], |_, _| ());
    let profile = imported.stdout.clone();
    let read = imported
        .with_file("own.toml", profile)
        .then(&format!("read --profile own.toml --target {device}"));
    match hint {
        Some(hint) => drop(read.says(hint)),
        None => assert_eq!(read.stderr, ""),
    }
}
