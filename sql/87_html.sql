-- The pieces of a report's page. Every text passes through warp._html, so what users have written stays text.

CREATE FUNCTION warp._html(plain text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN regexp_replace(
    replace(replace(replace(replace(plain, '&', '&amp;'), '<', '&lt;'), '>', '&gt;'), '"', '&quot;'),
    '[[:cntrl:]]', ' ', 'g');
COMMENT ON FUNCTION warp._html IS 'a text as HTML';

CREATE FUNCTION warp._figure(value float8, decimals integer) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN round(value::numeric, decimals)::text;
COMMENT ON FUNCTION warp._figure IS 'a number with so many decimals';

CREATE FUNCTION warp._counted(total bigint, one text, many text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN total::text || ' ' || CASE total WHEN 1 THEN one ELSE many END;
COMMENT ON FUNCTION warp._counted IS 'a number, and the words that go with it';

CREATE FUNCTION warp._html_row(cells text[], is_marked boolean DEFAULT false) RETURNS text
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN is_marked THEN '<tr class="marked">' ELSE '<tr>' END || (
    SELECT string_agg('<td>' || coalesce(warp._html(left(cell, 120)), '&ndash;') || '</td>', '' ORDER BY place)
    FROM pg_catalog.unnest(cells) WITH ORDINALITY AS c (cell, place)
) || E'</tr>\n';
COMMENT ON FUNCTION warp._html_row IS 'a row of a table; a NULL is a dash';

CREATE FUNCTION warp._html_table(
    heading text, note text, headers text[], words integer, rows text[], total bigint DEFAULT 0, query text DEFAULT NULL
) RETURNS text LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF coalesce(cardinality(rows), 0) = 0 THEN
        RETURN '';
    END IF;
    RETURN format(E'<h2>%s</h2>\n<p class="note">%s</p>\n<table class="words%s"><thead><tr>%s</tr></thead>\n%s</table>\n',
            warp._html(heading), warp._html(note), words,
            (SELECT string_agg('<th>' || warp._html(header) || '</th>', '') FROM unnest(headers) AS header),
            array_to_string(rows, ''))
        || CASE WHEN total > cardinality(rows) THEN format(
            E'<p class="note">These are the worst %s of %s. For the rest:</p>\n<pre>%s</pre>\n',
            cardinality(rows), total, warp._html(left(query, 5000))) ELSE '' END;
END
$$;
COMMENT ON FUNCTION warp._html_table IS 'a section with a table, of which the first columns are words; empty without rows';

CREATE FUNCTION warp._html_page(title text, body text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN $html$<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,"><title>$html$ || warp._html(title) || $html$</title>
<style>
@page { size: A4; margin: 16mm 15mm }
* { box-sizing: border-box; print-color-adjust: exact }
body { font: 15px/1.45 Helvetica, Arial, sans-serif; color: #111; background: white; max-width: 960px; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere }
@media print { body { font-size: 9.5pt; max-width: none; margin: 0; padding: 0 } }
h1 { font-size: 1.8em; margin: 0 } h2 { font-size: 1.25em; margin: 1.6em 0 0.2em } h2, h2 + p { break-after: avoid }
.note { color: #555; margin: 0.3em 0 0.6em }
.verdict { border-left: 6px solid #009e73; background: #edf8f4; padding: 0.7em 1em; margin: 1em 0 }
.verdict.attention { border-color: #d55e00; background: #fdf1e8 }
.verdict h2 { margin: 0 } .verdict ul { margin: 0.4em 0 0; padding-left: 1.2em }
table { border-collapse: collapse; width: 100%; font-size: 0.92em; font-variant-numeric: tabular-nums }
th, td { padding: 0.2em 0.45em; border-bottom: 1px solid #ddd; text-align: right; vertical-align: top }
th { border-bottom: 1px solid #444; vertical-align: bottom; overflow-wrap: normal } td { white-space: nowrap }
.words1 tr > :first-child, .words2 tr > :nth-child(-n + 2) { text-align: left; white-space: normal; min-width: 5em }
.marked { background: #fdf1e8; font-weight: bold } tr, figure, pre, .signature { break-inside: avoid }
figure { margin: 1.4em 0 } svg { width: 100%; height: auto; display: block }
pre { white-space: pre-wrap; background: #f4f4f4; padding: 0.5em; font-size: 0.88em; margin: 0 }
.signature { display: flex; gap: 2em; margin-top: 4em }
.signature p { flex: 1; border-top: 1px solid #444; color: #555; margin: 0 }
</style></head><body>
<h1>$html$ || warp._html(title) || E'</h1>\n' || body || $html$
<div class="signature"><p>Checked by</p><p>Place and date</p><p>Signature</p></div>
</body></html>
$html$;
COMMENT ON FUNCTION warp._html_page IS 'a whole page, which may load nothing';
