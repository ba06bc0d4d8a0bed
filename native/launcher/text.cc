#include "text.h"

#include <unistd.h>

#include <cctype>
#include <cstdarg>
#include <cstdlib>
#include <cstring>

#include "process.h"

namespace {

// The length in bytes of the character at `at` if it is a control or changes the direction of text, and else 0.
size_t unprintableAt(const unsigned char* at, unsigned& code) {
  code = at[0];
  if (code < 0x20 || code == 0x7f) return 1;
  code = at[1];
  if (at[0] == 0xc2 && code >= 0x80 && code < 0xa0) return 2;
  if (at[0] != 0xe2 || (at[1] & 0xc0) != 0x80 || (at[2] & 0xc0) != 0x80) return 0;
  code = 0x2000 | (at[1] & 0x3f) << 6 | (at[2] & 0x3f);
  return (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069) ? 3 : 0;
}

}  // namespace

bool startsWith(const char* text, const char* start) { return strncmp(text, start, strlen(start)) == 0; }

char* format(const char* pattern, ...) {
  va_list values;
  va_start(values, pattern);
  char* text = nullptr;
  if (vasprintf(&text, pattern, values) < 0) abort();
  va_end(values);
  return text;
}

void warn(const char* message) {
  char* line = nullptr;
  size_t length = 0;
  FILE* const stream = open_memstream(&line, &length);
  if (stream == nullptr) return;
  fputs("prefetchd: ", stream);
  for (auto* at = reinterpret_cast<const unsigned char*>(message); *at != '\0';) {
    unsigned code;
    const size_t escaped = unprintableAt(at, code);
    if (escaped > 0)
      fprintf(stream, "\\u{%x}", code);
    else
      fputc(*at++, stream);
    at += escaped;
  }
  fputc('\n', stream);
  fclose(stream);
  writeAll(STDERR_FILENO, line, length);
}

const char* causeOf(int error) {
  char* const cause = format("%s", strerror(error));
  cause[0] = static_cast<char>(tolower(cause[0]));
  return cause;
}

void putString(FILE* json, const char* text) {
  fputc('"', json);
  for (auto* at = reinterpret_cast<const unsigned char*>(text); *at != '\0'; at++) {
    if (*at < 0x20 || *at == '"' || *at == '\\')
      fprintf(json, "\\u%04x", *at);
    else
      fputc(*at, json);
  }
  fputc('"', json);
}

void putBase64(FILE* json, const char* bytes, size_t length) {
  constexpr char kDigits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  fputc('"', json);
  for (size_t at = 0; at < length; at += 3) {
    unsigned group = 0;
    for (size_t index = at; index < at + 3; index++) group = group << 8 | (index < length ? bytes[index] & 0xff : 0);
    for (size_t digit = 0; digit < 4; digit++) {
      putc_unlocked(at + digit <= length ? kDigits[group >> (18 - 6 * digit) & 63] : '=', json);
    }
  }
  fputc('"', json);
}

void putName(FILE* json, const char* name) {
  fputs("{\"base64\":", json);
  putBase64(json, name, strlen(name));
  fputc('}', json);
}

// The daemon's messages hold no control characters, so only quotes and backslashes are escaped.
const char* takeString(char*& at) {
  if (*at != '"') return nullptr;
  char* const text = at++;
  char* end = text;
  for (; *at != '"' && *at != '\0'; at++) {
    if (*at == '\\' && at[1] != '\0') at++;
    *end++ = *at;
  }
  if (*at == '"') at++;
  if (*at == ',') at++;
  *end = '\0';
  return text;
}
