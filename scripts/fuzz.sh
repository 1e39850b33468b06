# ./build.sh fuzz [TIME]: runs every fuzz target for that long. Sourced by build.sh.

while IFS=: read -r file target; do
	say "$target in $(dirname "$file")"
	go test "./$(dirname "$file")" -run '^$' -fuzz "^$target\$" -fuzztime "${1:-2m}" -fuzzminimizetime 2s
done < <(grep -r --include='*_test.go' -o '^func Fuzz[A-Za-z0-9]*' -- * | sed 's/func //')
