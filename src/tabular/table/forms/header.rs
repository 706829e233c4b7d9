//! What a column's name says about its cells.

const KEYS: [&str; 9] = ["id", "key", "uuid", "guid", "no", "nr", "number", "code", "ref"];
const WORDS_IN_ID: &str = "PAID BID COVID ACID GRID LIQUID VALID HUMID LIPID FLUID SOLID";
const TIMES: &str =
    "date time timestamp datetime epoch unix ts dt at created updated day month period year t";
const PEOPLE: &str = "patient subject participant customer client employee doctor physician owner \
    author contact person member student user manager agent holder";
const THINGS: &str = "team club city town county country state region district school company firm \
    brand product model title job occupation department station site species item category \
    course diagnosis breed type class genre";
const PARTS_OF_NAMES: &str = "first last given middle full family maiden sur fore user";
const PERSONAL_NUMBERS: &str = "tel mobile fax card creditcard account acct iban ssn passport";

/// The words of a name in lower case, as in `user_id` and `userId`.
pub(super) struct Header(Vec<String>);

impl Header {
    pub fn new(name: &str) -> Self {
        let (mut spaced, mut was_lower) = (String::new(), false);
        // As in `PID`.
        let is_word = WORDS_IN_ID.split(' ').any(|word| name.ends_with(word));
        let name = name
            .strip_suffix("ID")
            .filter(|_| !is_word)
            .map_or(name.into(), |rest| format!("{rest} id"));
        for sign in name.chars() {
            spaced.extend((was_lower && sign.is_uppercase()).then_some(' '));
            spaced.extend(sign.to_lowercase());
            was_lower = sign.is_lowercase();
        }
        let words = spaced.split(|sign: char| !sign.is_alphabetic());
        Self(words.filter(|word| !word.is_empty()).map(String::from).collect())
    }

    /// `number_of_rooms` and `price_index` are measurements.
    pub fn names_key(&self) -> bool {
        self.0 == ["index"]
            || self.0.first().is_some_and(|first| first == "id")
            || self.0.last().is_some_and(|last| is_among(last, KEYS.into_iter()))
    }

    pub fn names_time(&self) -> bool {
        self.0.iter().any(|word| is_among(word, TIMES.split(' ')))
    }

    /// The last word that is not `name`, `number` or the like.
    fn topic(&self) -> &str {
        let is_filler = |word: &str| ["name", "num"].contains(&word) || KEYS.contains(&word);
        self.0.iter().rfind(|word| !is_filler(word)).map_or("", String::as_str)
    }

    pub fn names_person(&self) -> bool {
        is_among(self.topic(), PEOPLE.split(' '))
    }

    pub fn names_thing(&self) -> bool {
        is_among(self.topic(), THINGS.split(' '))
    }

    pub fn names_part_of_name(&self) -> bool {
        self.0.concat().strip_suffix("name").is_some_and(|rest| {
            PARTS_OF_NAMES.split(' ').chain(PEOPLE.split(' ')).any(|part| rest.ends_with(part))
        })
    }

    /// `card_limit` is a measurement, so only long numbers may have the word `anywhere`, as in `phone_home`.
    pub fn names_personal_number(&self, anywhere: bool) -> bool {
        let is_personal = |word: &str| {
            word.ends_with("phone") || PERSONAL_NUMBERS.split(' ').any(|known| known == word)
        };
        is_personal(self.topic()) || anywhere && self.0.iter().any(|word| is_personal(word))
    }
}

fn is_among<'a>(word: &str, mut words: impl Iterator<Item = &'a str>) -> bool {
    words.any(|known| word == known || known.len() > 3 && word.ends_with(known))
}
