# Derives the script that upgrades the last release to the schema in sql/. See "Upgrades" in
# docs/internals/architecture.md.
# Usage: awk -f derive-upgrade.awk part=release OLD_SCRIPT part=migrations [FILE...] part=schema FILE...

BEGIN {
    print "\\echo Use \"ALTER EXTENSION pg_rubbersheet UPDATE\" to load this file. \\quit"
}

FNR == 1 {
    require_end()
    file = FILENAME
    is_in_migration = 0
}

part == "migrations" && match($0, /^-- (Before|In place of|After): /) {
    place[++migrations] = substr($0, 4, RLENGTH - 5)
    anchor[migrations] = squeezed(substr($0, RLENGTH + 1))
    home[migrations] = file ":" FNR
    is_in_migration = 1
}

part == "migrations" {
    if (is_in_migration) migration[migrations] = migration[migrations] $0 "\n"
    else if ($0 !~ /^(--|$)/) fail(file ":" FNR ": no \"-- Before:\", \"-- In place of:\" or \"-- After:\" heads this")
    next
}

closer != "" || !/^\\/ {
    scan($0 "\n")
}

END {
    if (has_failed) exit 1
    require_end()
    for (m = 1; m <= migrations; m++)
        if (matches[m] != 1) fail(home[m] ": " (matches[m] + 0) " statements of sql/ begin with \"" anchor[m] "\"")
}

function fail(message) {
    print message >"/dev/stderr"
    has_failed = 1
    exit 1
}

function require_end() {
    if (closer != "" || text ~ /[^ \n]/) fail(file ": the last statement does not end")
}

function squeezed(words) {
    gsub(/[ \t\n]+/, " ", words)
    gsub(/^ | $/, "", words)
    return words
}

# Adds a line to the statement. `text` is all of it but the comments, and `code` also lacks what is quoted.
function scan(rest,    size, token) {
    while (rest != "") {
        if (closer != "") {
            size = index(rest, closer) ? index(rest, closer) + length(closer) - 1 : length(rest)
            text = text substr(rest, 1, size)
            if (index(rest, closer)) closer = ""
        } else {
            match(rest, /--|['"();\n]|\$[A-Za-z_]*\$/)
            token = substr(rest, RSTART, RLENGTH)
            size = token == "--" ? length(rest) - 1 : RSTART + RLENGTH - 1
            text = text substr(rest, 1, RSTART - 1) (token == "--" ? "" : token)
            code = code substr(rest, 1, RSTART - 1) (token ~ /[();\n]/ ? token : "")
            if (token ~ /['"$]/) closer = token
            else if (token == "(") depth++
            else if (token == ")" && --depth == 0 && head == "") head = squeezed(code)
            else if (token == ";" && depth == 0 && (code !~ /BEGIN ATOMIC/ || code ~ /;[ \n]*END;$/)) end_statement()
        }
        rest = substr(rest, size + 1)
    }
}

function end_statement() {
    sub(/^[ \n]+/, "", text)
    if (part == "release") released[squeezed(text)] = 1
    else emit(text, squeezed(text))
    text = code = head = ""
}

function emit(statement, words,    m, migrated) {
    for (m = 1; m <= migrations; m++) {
        if (index(words, anchor[m]) == 1 && substr(words, length(anchor[m]) + 1, 1) !~ /[A-Za-z0-9_.]/) {
            matches[m]++
            migrated[place[m]] = migrated[place[m]] "\n" migration[m]
        }
    }
    statement = upgraded(statement, words)
    printf "%s%s%s", migrated["Before"], ("In place of" in migrated) ? migrated["In place of"] : statement,
        migrated["After"]
}

function upgraded(statement, words,    word) {
    split(words, word, /[ (]/)
    if (words ~ /^CREATE (FUNCTION|PROCEDURE|AGGREGATE|VIEW|TRIGGER|RULE) /) {
        gsub(/^CREATE [A-Z]+ | DEFAULT [^,)]*/, "", head)
        if (word[2] ~ /FUNCTION|PROCEDURE/) signature[word[3]] = head
        return "\nCREATE OR REPLACE" substr(statement, 7) "\n"
    }
    # A name that is unique at this place of a fresh script may have its later overloads already.
    if (words ~ /^COMMENT ON (FUNCTION|PROCEDURE) [^ (]+ IS / && word[4] in signature)
        return "COMMENT ON " word[3] " " signature[word[4]] substr(statement, index(statement, " IS")) "\n"
    # Replacing a trigger resets when it fires.
    if (words ~ /^(COMMENT|ALTER TABLE [^ ]+ ENABLE [A-Z]+ TRIGGER) / || !(words in released)) return statement "\n"
    return ""
}
